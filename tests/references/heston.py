"""Heston prices by Lewis's (2001) integral in mpmath, and by QuantLib."""

import mpmath as mp
import QuantLib as ql

TODAY = ql.Settings.instance().evaluationDate


def time_value(v0, kappa, theta, sigma, rho, expiry, strike, digits=45):
    """For a forward of 1, by the trapezoid rule on the line Re z = 1/2, poles corrected for."""
    with mp.workdps(digits):
        v0, kappa, theta, sigma, rho, expiry = map(mp.mpf, (v0, kappa, theta, sigma, rho, expiry))
        k = mp.log(strike)

        def integrand(u):
            z = mp.mpc(0.5, u)
            b = kappa - rho * sigma * z
            d = mp.sqrt(b * b - sigma**2 * z * (z - 1))
            g, decay = (b - d) / (b + d), mp.exp(-d * expiry)
            log_moment = v0 * (b - d) * (1 - decay) / (1 - g * decay)
            log_moment += kappa * theta * ((b - d) * expiry - 2 * mp.log((1 - g * decay) / (1 - g)))
            return mp.exp(log_moment / sigma**2 + k * (1 - z)) / (u * u + 0.25)

        # The rule adds the values of strikes a period away, which are intrinsic to all these
        # digits.
        period = 2 * abs(k) + 60 * mp.sqrt(max(v0, theta) * expiry) + 40 * sigma * expiry
        step, total, n = 2 * mp.pi / period, integrand(0).real / 2, 1
        while abs(term := integrand(n * step)) > mp.mpf(10) ** (8 - digits):
            total, n = total + term.real, n + 1
        return min(1, strike) - total * step / mp.pi + (1 + mp.mpf(strike)) / mp.expm1(period / 2)


def quantlib_model(v0, kappa, theta, sigma, rho):
    """With a forward of 100 at every expiry."""
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))
    spot = ql.makeQuoteHandle(100.0)
    return ql.HestonModel(ql.HestonProcess(flat, flat, spot, v0, kappa, theta, sigma, rho))


def quantlib_prices(params, days, strikes):
    """A row for each of two engines. Each is off by up to 1e-4 in its own corners."""
    model, rule = quantlib_model(*params), ql.FourierIntegration.gaussLobatto(1e-11, 1e-12, 10**6)
    angled = ql.AnalyticHestonEngine(model, ql.AnalyticHestonEngine.AngledContour, rule, 1e-14)

    def value(strike, engine):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike >= 100 else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
        option.setPricingEngine(engine)
        return option.NPV()

    return [
        [value(k, engine) for k in strikes]
        for engine in (angled, ql.ExponentialFittingHestonEngine(model))
    ]
