// VaR of a one-factor Gaussian book by one of QuantLib's loss models.
//
//     quantlib_var saddlepoint|recursive gauss|trapezoid CONFIDENCE < rows of "loss pd r2"
//
// It prints VaR and the seconds that the model took, without reading the book or making its curves.
#include <ql/currencies/europe.hpp>
#include <ql/experimental/credit/recursivelossmodel.hpp>
#include <ql/experimental/credit/saddlepointlossmodel.hpp>
#include <ql/termstructures/credit/flathazardrate.hpp>
#include <ql/time/daycounters/actual365fixed.hpp>

#include <chrono>
#include <cstdio>
#include <iostream>

using namespace QuantLib;

int main(int, char** arguments) {
    const std::string method = arguments[1], rule = arguments[2];
    const Date today(4, January, 2021), horizon = today + 365;
    Settings::instance().evaluationDate() = today;

    const NorthAmericaCorpDefaultKey key(EURCurrency(), SeniorSec, Period(), 1.0);
    const auto pool = ext::make_shared<Pool>();
    std::vector<std::string> names;
    std::vector<Real> losses;
    std::vector<std::vector<Real>> loadings;
    for (double loss, pd, r2; std::cin >> loss >> pd >> r2;) {
        const Handle<DefaultProbabilityTermStructure> curve(
            ext::make_shared<FlatHazardRate>(today, -std::log1p(-pd), Actual365Fixed()));
        names.push_back(std::to_string(names.size()));
        losses.push_back(loss);
        loadings.push_back({std::sqrt(r2)});
        pool->add(names.back(), Issuer({{key, curve}}), key);
    }
    const auto basket = ext::make_shared<Basket>(today, names, losses, pool);

    const auto started = std::chrono::steady_clock::now();
    const auto copula = ext::make_shared<GaussianConstantLossLM>(
        loadings, std::vector<Real>(names.size(), 0.0),
        rule == "gauss" ? LatentModelIntegrationType::GaussianQuadrature : LatentModelIntegrationType::Trapezoid);
    if (method == "saddlepoint")
        basket->setLossModel(ext::make_shared<SaddlePointLossModel<GaussianCopulaPolicy>>(copula));
    else
        basket->setLossModel(ext::make_shared<RecursiveLossModel<GaussianCopulaPolicy>>(copula));
    const double var = basket->percentile(horizon, std::stod(arguments[3]));
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - started;
    std::printf("%.10g %.6g\n", var, taken.count());
}
