"""LGDs that move with the obligor's systematic return: Frye and Jacobs's function, and a Beta LGD on the factor."""
