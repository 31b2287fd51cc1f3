"""A made-up file for each kind of trouble that real ones have, through the command line and over HTTP."""

import pytest

BONDS = "bonds.model.json"
BONDS_VAR = pytest.approx(80.46, rel=1e-3)
TERMS = {"pd": 0.01, "lgd": 0.45}


def test_a_sector_weight_without_r2(ask):
    as_given = ask("sector_without_r2.csv", "sector_without_r2.model.json")
    assert any("r2" in detail and "basel" in detail for detail in as_given.warnings.values())
    assert ask("sector_without_r2.csv", "sector_without_r2.model.json", {"r2": "basel"}).var == pytest.approx(10.8)


def test_curves_in_percent(ask):
    assert "percent" in ask("bonds.csv", "curves_in_percent.model.json").refusal
    right = ask("bonds.csv", BONDS)
    assert right.var == BONDS_VAR


def test_totals_that_are_full_rows_and_not_exact_sums(ask):
    options = {"columns": {"ead": "amount"}, "defaults": TERMS}
    assert "rows 2, 5, 8" in ask("total_rows.csv", **options).warnings["possible_totals"]
    assert ask("total_rows.csv", totals="drop", **options).figures["exposure"] == 1430


def test_a_recovery_rate(ask):
    assert "recovery" in ask("recovery.csv", columns={"lgd": "Recovery rate"}).warnings["recovery_as_lgd"]
    right = ask("recovery.csv", columns={"recovery": "Recovery rate"})
    assert right.var == pytest.approx(220)
    assert "recovery_as_lgd" not in right.warnings


def test_an_idiosyncratic_weight(ask):
    assert any("w_idiosyncratic" in detail for detail in ask("idiosyncratic_weight.csv").warnings.values())


def test_no_header(ask):
    wrong = ask("no_header.txt", columns={"ead": "120000"}, defaults=TERMS)
    assert "header_row" in wrong.warnings["header_like_a_position"]
    assert (
        ask("no_header.txt", columns={"ead": "column 3"}, defaults=TERMS, header_row=0).figures["exposure"] == 525_000
    )


def test_tags_that_differ_in_case(ask):
    answer = ask("tag_case.csv", fields={"factor_columns": {"sector": 1}})
    assert any("RETAIL" in detail for detail in answer.warnings.values())
    assert answer.figures["benchmarks"]["herfindahl"]["by_tag"]["sector"] == pytest.approx(5 / 9)


def test_a_footer(ask):
    options = {"columns": {"ead": "Market Value"}, "defaults": TERMS}
    refusal = ask("footer.csv", **options).refusal
    assert "looks like a footer" in refusal and "`skip_rows` 5-" in refusal
    assert ask("footer.csv", skip_rows="5-", **options).figures["exposure"] == 2450.75


def test_merged_cells(ask):
    filled, ignored = ask("merged_cells.xlsx"), ask("merged_cells.xlsx", ignore="column 1")
    assert filled.figures["exposure"] == ignored.figures["exposure"] == 500
    assert "merged_cells" in filled.warnings.keys() - ignored.warnings.keys()


def test_maturity_dates(ask):
    assert ask("maturity_dates.csv", BONDS, as_of="2026-12-31").var == BONDS_VAR
    assert "`as_of`" in ask("maturity_dates.csv", BONDS).refusal
    default_only = ask("maturity_dates.csv", fields={"pd_by_rating": {"A": 0.002, "BBB": 0.004, "BB": 0.02}})
    assert "`as_of`" in default_only.warnings["dates_not_read"]


def test_notches(ask):
    assert "rating_map" in ask("notches.csv", BONDS).refusal
    assert ask("notches.csv", BONDS, {"rating_map": "notches"}).var == BONDS_VAR


def test_transitions_as_published(ask):
    spoilt = {"transitions": [[0.5, 0, 0, 0.5]] * 3}
    answer = ask("bonds.csv", BONDS, spoilt, {"transitions": "transitions_as_published.csv"})
    assert answer.var == BONDS_VAR
    assert {"title_skipped", "unit_converted", "row_dropped", "withdrawn_spread"} <= answer.warnings.keys()


def test_a_lower_triangle(ask):
    fields = {"r2": 0.3, "factor_columns": {"sector": 1}}
    full = {"names": ["Mills", "Ports", "Farms"], "correlation": [[1, 0.5, 0.2], [0.5, 1, 0.35], [0.2, 0.35, 1]]}
    from_table = ask("sector_without_r2.csv", None, fields, {"correlation": "lower_triangle.csv"})
    assert (
        from_table.figures["levels"] == ask("sector_without_r2.csv", None, fields | {"factors": full}).figures["levels"]
    )
    assert "triangle_mirrored" in from_table.warnings


@pytest.mark.parametrize("option", [{"where": {"lender": "Alder"}}, {"skip_rows": "5-7"}], ids=["where", "skip_rows"])
def test_two_lenders(ask, option):
    assert ask("two_lenders.csv", **option).figures["exposure"] == 303


def test_mortgages(ask):
    answer = ask("mortgages.csv", fields={"basel": {"class": "mortgage"}})
    assert answer.figures["benchmarks"]["irb"]["capital"] == pytest.approx(20_053, abs=1)


def test_a_pd_that_is_exactly_the_tails_chance(ask):
    """P(L ≤ 0) is 99.9%, so by the definition VaR is 0, however the two round."""
    answer = ask("tie.csv")
    assert answer.var == 0
    assert answer.figures["levels"][0]["es"]["value"] == pytest.approx(100, rel=1e-4)
