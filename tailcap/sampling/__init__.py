"""How scenarios are drawn and weighted: a file per scheme."""
