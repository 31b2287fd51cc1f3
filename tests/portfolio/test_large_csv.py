"""The quick reader of large plain files gives what the general one gives, or leaves the file to it."""

import numpy as np
import pyarrow as pa
import pytest

from tailcap.errors import InputError, TooLargeError
from tailcap.portfolio import Limits, ReadOptions, read_portfolio, to_blob
from tailcap.portfolio.formats import files, plain_csv
from tailcap.portfolio.texts import surely_distinct
from tests.portfolio.files import read, refused

HEADER = "id,ead,pd,lgd,sector,w_a\n"
LINES = [f"L{row},{100 + row},0.0{row % 9 + 1},0.45,{'ABC'[row % 3]},{row % 2 or ''}\n" for row in range(600)]
PLAIN = HEADER + "".join(LINES)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(plain_csv, "SAMPLE_BYTES", 4000)
    monkeypatch.setattr(files, "SAMPLE_BYTES", 4000)
    monkeypatch.setattr(plain_csv, "_PIECE_BYTES", 1500)
    monkeypatch.setattr(plain_csv, "_PIECE_BYTES_PER_COLUMN", 1)
    monkeypatch.setattr(plain_csv, "_LONGEST_LINE", 100)


def with_line(line):
    return HEADER + "".join([*LINES[:400], line, *LINES[400:]])


def outcome(content, **options):
    try:
        return to_blob(read(content, **options))
    except InputError as error:
        return error.faults


@pytest.mark.parametrize(
    ("content", "is_plain"),
    [
        (PLAIN, True),
        ("\ufeffLoans\r\n" + PLAIN.replace("\n", "\r\n").rstrip(), True),
        (PLAIN.replace(",", ";").replace(".", ","), True),
        (with_line('" Müller, AG ", 5 ,"0.1",1,,\n\n,,,,,\n'), True),
        (with_line("L7,5,1.5,nan,#N/A,\n"), True),
        (PLAIN + "Total,239700,,,,\n", True),
        (with_line('X,"1,250.5",2%,1,A,\n'), False),
        (with_line('X,5,0.1,1,"two\nlines",\n'), False),
        (with_line('X,5,0.1,1,A,"\n'), False),
        (with_line("X,5\n"), False),
        (with_line("X\0,5,0.1,1,A,\n"), False),
        (with_line("Société,5,0.1,1,A,\n").encode("cp1252"), False),
    ],
    ids=lambda value: str(value)[:1],
)
def test_both_readers_agree(content, is_plain, monkeypatch):
    data = content.encode() if isinstance(content, str) else content
    assert (plain_csv.read_plain_csv(pa.BufferReader(data), ReadOptions(), Limits()) is not None) == is_plain
    quick = outcome(data)
    monkeypatch.setattr(files, "SAMPLE_BYTES", len(data))
    assert quick == outcome(data)


def test_a_path_is_read_in_pieces_too(tmp_path):
    (tmp_path / "book.csv").write_text(PLAIN)
    assert read_portfolio(tmp_path / "book.csv").exposure == sum(range(100, 700))


def test_the_limit_on_positions_holds():
    assert isinstance(refused(PLAIN, Limits(max_positions=599)), TooLargeError)


def test_fingerprints_never_pass_a_repeat():
    rng = np.random.default_rng(1)
    names = [f"{number:x}" * int(rng.integers(1, 12)) + "|" for number in range(0x10000, 0x22000)]
    assert surely_distinct(pa.array(names))
    for short in ("a", "12345678", "é" * 30):
        assert not surely_distinct(pa.array([short, *names, short]))
        assert not surely_distinct(pa.array([*(name[:5] for name in names[:70_000]), short, "x" * 50, short]).slice(3))
        assert not surely_distinct(pa.array([short, *(name[:5] for name in names), short, "x" * 50]))
