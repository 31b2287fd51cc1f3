"""What a user does on the page that starts a calculation."""

from pathlib import Path

from playwright.sync_api import expect

EXAMPLES = Path(__file__).parents[2] / "examples"


def box(page, label):
    return page.get_by_label(label, exact=True)


def menu(page, name):
    return page.get_by_role("combobox", name=name, exact=True)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def stop_clock(page):
    """No timer that the page sets from now on goes off until the test lets it, however slow the machine."""
    page.clock.install()
    page.clock.pause_at("2100-01-01")


def unfold(page, title):
    page.locator("summary").get_by_text(title).click()


def as_file(content, name):
    return {"name": name, "mimeType": "text/csv", "buffer": content.encode() if isinstance(content, str) else content}


def choose_book(page, content, name="book.csv"):
    with page.expect_response("**/portfolios/columns"):
        box(page, "Portfolio file").set_input_files(as_file(content, name))


def upload(page):
    press(page, "Upload and check")
    expect(page.locator("#chosen")).to_be_focused()


def start_with(page, service, content, name="book.csv"):
    page.goto(service.url)
    choose_book(page, content, name)
    upload(page)


def start_from(page, service, job_id):
    page.goto(f"{service.url}/?job={job_id}")
    expect(page.locator("#chosen")).to_be_focused()


def give_sheet(page, title, content, name="sheet.csv"):
    box(page, f"{title}: choose a file").set_input_files(as_file(content, name))
    expect(page.get_by_text(f"Read {name}.")).to_be_visible()


def paste_sheet(page, title, rows):
    """By the real clipboard, with tabs between the cells as a spreadsheet program puts them."""
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    text = "".join("\t".join(map(str, row)) + "\r\n" for row in rows)
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    cells = box(page, f"{title}: paste cells")
    cells.press("ControlOrMeta+v")
    expect(page.locator(".sheet-source", has=cells)).to_contain_text("Read the pasted cells.")


def submit(page, service):
    """Press the last button, and return the request of the job that it made."""
    with page.expect_response(lambda response: response.url.endswith("/v1/jobs")) as answer:
        press(page, "Calculate capital")
    assert answer.value.status == 202, answer.value.text()
    page.wait_for_url("**/jobs/*", wait_until="commit")
    job_id = page.url.rpartition("/")[2]
    page.goto("about:blank")  # so that nothing of the result is drawn
    service.result(job_id)
    return service.job(job_id)["request"]


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
