"""The commands and examples in README.md and docs/*.md work.

Each page runs from top to bottom in a new folder that holds a copy of examples/, against a real service that stands
in for http://127.0.0.1:8000. `tailcap` and `python` are those of this environment.

- Every ```sh and ```python block runs. A shell block fails at its first failing command, and curl fails at an HTTP
  error. Shell variables, the current folder and Python names carry on to the page's later blocks.
- Blocks in other languages (```text for output, ```json, ```csv) are only shown.
- An HTML comment on the line before a block changes this:
    <!-- not run: WHY -->   skips it; for what never returns, installs, needs Docker, or takes long
    <!-- fails: WHY -->     it must fail; for showing an error
    <!-- file: NAME -->     saves it under that name for later blocks; in any language
"""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

from tests.needs import program

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ADDRESS = re.compile(r"(?:http://)?(?:127\.0\.0\.1|localhost):8000")
BLOCK = re.compile(
    r"^(?: *<!-- *(?P<mark>not run|fails|file): *(?P<detail>\S[^\n]*?) *-->\n+)?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^(?P=indent)```$",
    re.MULTILINE | re.DOTALL,
)
SHELLS = ("sh", "bash", "shell", "console")
BLOCK_SECONDS = 120


class Block(NamedTuple):
    place: str
    language: str
    code: str
    mark: str | None
    detail: str | None


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    for match in BLOCK.finditer(text):
        line = text.count("\n", 0, match.start("code"))
        code = re.sub(f"^{match['indent']}", "", match["code"], flags=re.MULTILINE)
        block = Block(f"{page.name}:{line}", match["language"], code, match["mark"], match["detail"])
        if block.mark == "file" or (block.language in (*SHELLS, "python") and block.mark != "not run"):
            yield block


def run_shell(code, state):
    """Run the code, and take over the variables and the folder that it leaves."""
    dump = "import os, sys; open(sys.argv[1], 'wb').write(b'\\0'.join(b'='.join(v) for v in os.environb.items()))"
    script = f'set -aeo pipefail\n{code}\n"{sys.executable}" -S -c "{dump}" "{state}"'
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["bash", "-c", script], text=True, errors="replace", process_group=0, **pipes) as shell:
        try:
            output = shell.communicate(timeout=BLOCK_SECONDS)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    if shell.returncode:
        raise RuntimeError(f"exit code {shell.returncode}\n{output}")
    os.environb.update(entry.split(b"=", 1) for entry in state.read_bytes().split(b"\0"))
    os.chdir(os.environ["PWD"])


@pytest.fixture
def run_page(service, tmp_path, monkeypatch):
    folder = tmp_path / "checkout"
    shutil.copytree(ROOT / "examples", folder / "examples")
    (tmp_path / ".curlrc").write_text("fail\nshow-error\n")
    monkeypatch.chdir(folder)
    environment = {
        **{k: v for k, v in os.environ.items() if not k.startswith("TAILCAP_") or k == "TAILCAP_CACHE_DIR"},
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "CURL_HOME": str(tmp_path),
        "TAILCAP_URL": service.url,
        "no_proxy": "127.0.0.1",
    }

    def run(page):
        names = {"__name__": "__main__"}
        for block in blocks_of(page):
            code, failure = ADDRESS.sub(service.url, block.code), None
            if block.mark == "file":
                Path(block.detail).write_text(code, encoding="utf-8")
                continue
            for needed in ("bash", *re.findall(r"\b(curl|jq) ", code)) if block.language in SHELLS else ():
                program(needed)
            try:
                if block.language == "python":
                    exec(compile(code, block.place, "exec"), names)
                else:
                    run_shell(code, tmp_path / "variables")
            except Exception as error:
                failure = error
            assert bool(failure) == (block.mark == "fails"), f"{block.place}\n{code}\n{failure or 'did not fail'}"

    with mock.patch.dict(os.environ, environment, clear=True):
        yield run


@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks_of(page))], ids=lambda page: page.name)
def test_the_examples_of_a_page_work(page, run_page):
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", re.sub(r"`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_runner_carries_state_and_notices_an_http_error(run_page, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "<!-- file: a.txt -->\n```text\nseven\n```\n"
        "```sh\nWORD=$(cat a.txt)\n```\n"
        "<!-- not run: it would fail -->\n```sh\nfalse\n```\n"
        "<!-- fails: it is meant to -->\n```sh\nfalse | cat\n```\n"
        "```python\nimport os\n```\n```python\nassert os.environ['WORD'] == 'seven'\n```\n"
        "```sh\ncurl -s http://127.0.0.1:8000/v1/jobs/none\n```\n"
    )
    with pytest.raises(AssertionError, match=r"(?s)page\.md:22.*404"):
        run_page(page)
