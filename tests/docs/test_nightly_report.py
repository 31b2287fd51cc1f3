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
