import json
import subprocess
import sys
from pathlib import Path

from tests.support import loan_book

SCRIPT = Path(__file__).parents[2] / "examples" / "nightly_report.py"


def nightly(service, folder, book, *flags):
    (folder / "book.csv").write_bytes(book)
    # -S hides every installed package: the script must do with the standard library.
    command = [sys.executable, "-S", SCRIPT, "book.csv", "--url", service.url, "--as-of", "2031-03-31", *flags]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def test_it_files_the_report_and_a_second_run_starts_no_job(service, tmp_path):
    first = nightly(service, tmp_path, loan_book())
    assert first.returncode == 0, first.stderr
    folder = tmp_path / "reports" / "2031-03-31"
    assert {path.name for path in folder.iterdir()} == {
        "result.json",
        "report.html",
        "report.xlsx",
        "contributions.csv",
        "pack.html",
        "pack.xlsx",
    }
    result = json.loads((folder / "result.json").read_text())
    assert f"Economic capital {result['levels'][0]['economic_capital']['value']:,.0f} " in first.stdout

    second = nightly(service, tmp_path, loan_book(), "--limit", "1000")
    assert (second.returncode, second.stderr) == (3, "Capital is over the limit of 1,000.\n")
    assert json.loads((folder / "result.json").read_text())["job_id"] == result["job_id"]


def test_it_names_the_faults_of_a_bad_book(service, tmp_path):
    run = nightly(service, tmp_path, b"ead,pd,lgd\n100,0.01,0.4\n100,soon,0.4\n")
    assert run.returncode == 1
    assert "row: 3, column: pd, value: soon" in run.stderr
    assert not (tmp_path / "reports").exists()


def test_a_second_quarter_gets_its_attribution_stresses_and_limits(service, tmp_path):
    cases = [{"name": "PDs double", "changes": {"shocks": [{"pd_factor": 2}]}}]
    limits = [{"name": "Sectors", "measure": "ead", "by": "sector", "where": {"sector": "Energy"}, "max": 1}]
    for name, content in (("cases", cases), ("limits", limits)):
        (tmp_path / f"{name}.json").write_text(json.dumps({name: content}))
    series, shorter = ("--series", "Loans / all"), b"\n".join(loan_book().splitlines()[:-5])
    assert nightly(service, tmp_path, loan_book(), *series).returncode == 0
    flags = ("--as-of", "2031-06-30", "--stresses", "cases.json", "--limits", "limits.json", "--by", "sector")
    run = nightly(service, tmp_path, shorter, *series, *flags)
    assert (run.returncode, run.stderr.partition(":")[0]) == (3, "Sectors is breached by Energy")
    assert all(words in run.stdout for words in ("Since 2031-03-31", "removed: -", "PDs double: "))
    filed = {path.name for path in (tmp_path / "reports" / "2031-06-30").iterdir()}
    assert {f"{name}.{suffix}" for name in ("attribution", "stresses") for suffix in ("json", "html", "xlsx")} < filed
    pack = (tmp_path / "reports" / "2031-06-30" / "pack.html").read_text()
    assert "PDs double" in pack and "Missing" not in pack
