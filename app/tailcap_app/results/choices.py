"""What a shock or a deal on a job's book can name, for a form to offer."""

from pydantic import BaseModel, Field

from tailcap.inputs.changes import Books
from tailcap.portfolio import grouping, grouping_names
from tailcap.portfolio.vocabulary import WEIGHT_PREFIX

MOST_VALUES = 200  # more are not picked from a list


class Choices(BaseModel):
    """The names in a job's book, under its model."""

    factors: list[str] = Field(description="What `changes.factors` can hold.", examples=[["North", "Energy"]])
    columns: list[str] = Field(
        description="The columns with a meaning that the book fills, and its weights.", examples=[["ead", "w_North"]]
    )
    tags: dict[str, list[str] | None] = Field(
        description=f"What `where` can name, with its values in order; null for more than {MOST_VALUES}.",
        examples=[{"obligor": None, "region": ["North", "South"]}],
    )


def choices(books: Books) -> Choices:
    book = books.portfolio
    values = {tag: grouping(book, tag).names for tag in grouping_names(book)}
    return Choices(
        factors=list(books.main.factors.names),
        columns=[*sorted(book.columns), *(WEIGHT_PREFIX + name for name in book.factor_names)],
        tags={tag: sorted(names.to_pylist()) if len(names) <= MOST_VALUES else None for tag, names in values.items()},
    )
