"""The first step of a calculation, in headless Chromium against a real service."""

import json
import re

from playwright.sync_api import expect

from tests.dashboard.form_steps import box, choose_book, fits_the_screen, menu, press, start_with, unfold, upload

# As a lender exports it: its own headers, a grade instead of a PD, and no LGD.
LENDER_BOOK = "Loan,Balance,Grade,Purpose\n" + "".join(
    f"{number},{20_000 + 37 * number},{'EAB'[number % 3]},{('car', 'house')[number % 2]}\n" for number in range(600)
)


def latest_upload(service):
    return service.get("/v1/portfolios")["items"][0]


def test_columns_are_guessed_and_the_next_file_is_offered_the_same_mapping(page, service, axe):
    page.goto(service.url)
    choose_book(page, LENDER_BOOK, "lender 2026-03-31.csv")
    expect(box(page, "Column for exposure")).to_have_value("Balance")
    expect(box(page, "Column for rating")).to_have_value("Grade")
    expect(box(page, "Column for rating")).to_have_accessible_description("A guess: check it")
    box(page, "Column for position id").select_option("Loan")
    box(page, "Default for loss given default").fill("85%")
    box(page, "Currency").fill("USD")
    unfold(page, "Options for reading the file")
    page.locator("#read-options [name=where]").fill("Purpose=car")
    page.locator("#read-options [name=skip_rows]").fill("2")
    axe()
    upload(page)
    first = latest_upload(service)
    assert (first["as_of"], first["currency"], first["positions"]) == ("2026-03-31", "USD", 299)
    assert first["options"]["columns"] == {"ead": "Balance", "rating": "Grade", "id": "Loan"}
    expect(page.locator("#pds .rows label")).to_have_text(["A", "B", "E"])

    service.upload("size,pd,lgd\n1,0.1,1\n", columns='{"ead": "size"}')  # newer, but of another layout
    page.reload()
    choose_book(page, LENDER_BOOK, "lender 20260630.csv")
    expect(menu(page, "Mapping of an earlier upload")).to_have_value(first["id"])
    press(page, "Use its mapping")
    expect(page.locator("#like-cautions")).to_contain_text("skip_rows was not taken")
    upload(page)
    second = latest_upload(service)
    assert (second["as_of"], second["positions"]) == ("2026-06-30", 300)
    assert second["options"] | {"skip_rows": [2]} == first["options"]


def test_a_column_that_the_form_says_is_not_there_is_not_read(page, service):
    page.goto(service.url)
    choose_book(page, "Exposure,pd,rating,lgd\n100,0.5,A,0.4\n")
    expect(box(page, "Column for exposure")).to_have_value("Exposure")
    box(page, "Column for default probability").select_option("(none)")
    upload(page)
    [position] = service.get(f"/v1/portfolios/{latest_upload(service)['id']}/positions")["items"]
    assert "pd" not in position and position["ead"] == 100
    expect(box(page, "PD of A")).to_be_visible()


def test_faults_are_shown_by_row_and_the_file_can_be_mended(page, service, refusals):
    refusals.add(422)
    page.goto(service.url)
    choose_book(page, "ead,rating,lgd\n100,A,0.4\n100,A,<i>low</i>\n100,B,-0.4\n")
    press(page, "Upload and check")
    faults = page.locator("#upload-problem tbody tr")
    expect(faults).to_have_text([re.compile("^3lgd<i>low</i>"), re.compile(r"^4lgd-0\.4")])
    choose_book(page, "ead,rating,lgd\n100,A,0.4\n100,B,0.4\n")
    upload(page)
    expect(page.locator("#chosen")).to_contain_text("2 positions")


def test_arrow_keys_move_through_earlier_uploads_without_choosing(page, service):
    for name in ("Oldest", "Older", "Newest"):
        service.upload("ead,pd,lgd\n1,0.1,1\n", name=name)
    page.goto(service.url)
    uploads = menu(page, "Or an earlier upload")
    expect(uploads).to_be_visible()
    uploads.press("ArrowDown")
    uploads.press("ArrowDown")
    page.wait_for_load_state("networkidle")
    expect(uploads).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#chosen")).to_be_focused()
    expect(page.locator("#chosen-name")).to_have_text("Oldest")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(box(page, "Portfolio file")).to_be_focused()


def test_names_stay_text_and_the_form_fits_a_phone(page, service):
    page.set_viewport_size({"width": 375, "height": 700})
    ratings = ["<b>Bold</b>", "<img src=x onerror=alert(1)>", "__proto__"]
    positions = [{"ead": 100, "rating": rating, "lgd": 0.5, "<u>desk</u>": "x" * 80} for rating in ratings]
    start_with(page, service, json.dumps({"positions": positions}), "<s>book.json")
    for rating in ratings:
        box(page, f"PD of {rating}").fill("1%")
    expect(page.locator("#model-cautions")).to_be_hidden()
    expect(box(page, "Weight of <u>desk</u>")).to_be_visible()
    press(page, "+ Add a limit")
    assert page.locator("main :is(b, s, u, img)").count() == 0
    assert fits_the_screen(page)
    press(page, "Change the portfolio")
    assert fits_the_screen(page)
