"""Write books as NAME.csv and NAME.model.json, for `tailcap run` or an upload.

    python -m reference FOLDER [NAME]...

A name is that of a reference book, or the index of a random one. Without names it writes all but the large books.
"""

import argparse
from pathlib import Path

from reference.books import DEMANDING, DESIGNS, USUAL, named_book
from reference.random_books import random_book


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"a whole number, or any of: {', '.join(DESIGNS)}")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in DESIGNS and not name.isdecimal()]:
        parser.error(f"no such book: {', '.join(unknown)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.names or USUAL + DEMANDING:
        book = random_book(int(name)).subject.book if name.isdecimal() else named_book(name)
        print(book.write(options.folder, name))


if __name__ == "__main__":
    main()
