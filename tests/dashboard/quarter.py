"""Two dates of one book with a stress and an attribution, for the pages of results. Its names all hold markup."""

import re
from urllib.parse import urlencode

from playwright.sync_api import expect

from tests.dashboard.form_steps import press

SERIES, MODEL, STRESS = "<b>Loans</b> / A&B?", "<i>House</i> view", "<u>June</u> stresses"
DESK, CASE, LIMIT, FACTOR = "<s>desk", "<b>Slump</b>", "<i>Single</i> name", "<u>North"
SECTORS, REGIONS = ("Energy", "<b>Retail</b>", "Health"), (FACTOR, "South")
PDS = {"BBB": 0.004, "A": 0.001, "BB": 0.015, "B": 0.05}
SINGLE_NAME_MAX = 9e6
# Any of these in a page would be a name that was taken for markup.
MARKUP = "main :is(b, i, s, u, img, svg a, tspan[style])"


def loans(numbers, growth=1.0):
    return [
        {
            "id": f"L{n}",
            "obligor": f"<i>Firm {n // 2}",
            "ead": (1e6 + 5e4 * n) * growth,
            "rating": list(PDS)[n // 2 % 4],
            "lgd": 0.45,
            "r2": 0.2,
            "sector": SECTORS[n // 2 % 3],
            "region": REGIONS[n // 16 % 2],
            DESK: f"<u>{n % 2}",
        }
        for n in numbers
    ]


class Quarter:
    """`march` asked for nothing but capital, and `june` for everything."""

    def __init__(self, service):
        self.service = service
        factors = {"names": list(REGIONS), "correlation": [[1, 0.5], [0.5, 1]]}
        model = {"pd_by_rating": PDS, "factor_columns": {"region": 1}, "factors": factors}
        self.model_id = self._post("models", name=MODEL, model=model)
        self.basis = {"model_id": self.model_id, "confidence": [0.99, 0.999], "precision": 0.02, "seed": 1}
        self.march = self.run("jobs", portfolio_id=self.upload(loans(range(60)), "2026-03-31"), series=SERIES)
        self.book = self.upload(loans(range(4, 70), growth=1.1), "2026-06-30")
        limits = [
            {"name": LIMIT, "measure": "ead", "by": "obligor", "max": SINGLE_NAME_MAX},
            {"name": "Sector capital", "measure": "allocated_capital", "by": "sector", "max": 2e7},
        ]
        everything = {"contributions": True, "drivers": True, "quotes": True, "limits": limits}
        self.june = self.run("jobs", portfolio_id=self.book, series=SERIES, **everything)
        self.cases = [
            {"name": "Down", "changes": {"shocks": [{"where": {"sector": ["Energy"]}, "notches": 1, "lgd_add": 0.07}]}},
            {"name": CASE, "changes": {"factors": {FACTOR: -3}, "remove": ["L5"]}},
            {"name": "Heavy tails", "model": model | {"type": "student_t", "dof": 30}},
        ]
        self.stress = self.run("stresses", portfolio_id=self.book, name=STRESS, cases=self.cases)
        self.move = self._post("attributions", from_job=self.march, to_job=self.june, by="sector")
        service.ended(self.move)

    def _post(self, path, **body):
        answer = self.service.client.post(f"/v1/{path}", json=body)
        assert answer.is_success, answer.text
        return answer.json()["id"]

    def upload(self, positions, as_of=None):
        return self._post("portfolios", positions=positions, name="<s>loans.csv", as_of=as_of, currency="EUR")

    def run(self, path, **request):
        job = self.service.ended(self._post(path, **self.basis | request))
        assert job["status"] == "succeeded", job["error"]
        return job["id"]

    def capital(self, job_id):
        """At the highest level."""
        return self.service.result(job_id)["levels"][1]["economic_capital"]["value"]

    @property
    def pages(self):
        """Each page's path, and something that shows once all of it has loaded."""
        run = f"/jobs/{self.june}"
        return {
            "jobs": ("/jobs", "#jobs tbody a"),
            "books": ("/books", "main:has(#series tbody a) #books tbody a"),
            "series": (f"/series?{urlencode({'name': SERIES})}", "#runs tbody a"),
            "book": (f"/books/{self.book}", "#runs tbody a"),
            "result": (run, "#report details"),
            "contributions": (f"{run}/contributions", "#grid table"),
            "drivers": (f"{run}/drivers", "#factors-chart .bars"),
            "move form": (f"{run}/move", "#move-form"),
            "move": (f"/jobs/{self.move}", "#report details"),
            "stress form": (f"{run}/stress?cases={self.stress}", ".held-factor"),
            "stress": (f"/jobs/{self.stress}", "#report details"),
            "quote": (f"{run}/quote", "#terms input"),
            "offer": (f"/jobs/{self.march}/drivers", "#offer"),
        }

    def open(self, page, name):
        path, last = self.pages[name]
        page.goto(self.service.url + path)
        expect(page.locator(last).first).to_be_visible()


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path()


def millions(amount):
    """As a headline says it."""
    return f"{amount / 1e6:#.4g} million"


def rows_of(page, table):
    """The text of each row's cells, by the first line of the row's name."""
    rows = page.get_by_role("table", name=table, exact=True).locator(":is(tbody, tfoot) tr")
    cells = rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.innerText))")
    return {name.split("\n")[0].strip(): figures for name, *figures in cells}


def numbers(text):
    return [float(number.replace(",", "")) for number in re.findall(r"-?[\d,]+\.?\d*", text)]
