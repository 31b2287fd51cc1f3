import pytest

from tailcap.portfolio.vocabulary import guess_columns


@pytest.mark.parametrize(
    ("headers", "recognised", "guessed"),
    [
        (["Loan ID", "Exposure (EUR)", "PD", "Sector"], {"id": "Loan ID", "ead": "Exposure (EUR)", "pd": "PD"}, {}),
        (["loan_amount", "grade", "sub_grade", "balance"], {}, {"ead": "balance", "rating": "grade"}),
        (["ead", "exposure", "balance"], {"ead": "ead"}, {}),
        (["balance", "notional", "w_north"], {}, {}),
        (["exposure", "exposure amount", "balance"], {}, {}),
    ],
)
def test_a_header_is_named_only_if_none_has_as_good_a_claim(headers, recognised, guessed):
    assert guess_columns(headers) == (recognised, guessed)
