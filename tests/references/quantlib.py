"""QuantLib's prices of options on a share, with its dates counted ACT/365."""

import QuantLib as ql


def today():
    """QuantLib's date is global, and other tests count on its staying as it is."""
    return ql.Settings.instance().evaluationDate


def black_scholes(spot, rate, dividend_yield, vol):
    days = ql.Actual365Fixed()
    rates, yields = (
        ql.YieldTermStructureHandle(ql.FlatForward(today(), level, days))
        for level in (rate, dividend_yield)
    )
    vols = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today(), ql.NullCalendar(), vol, days)
    )
    return ql.BlackScholesMertonProcess(ql.makeQuoteHandle(spot), yields, rates, vols)


def _option(is_call, strike, days, american):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
    end = today() + days
    exercise = ql.AmericanExercise(today(), end) if american else ql.EuropeanExercise(end)
    return ql.VanillaOption(payoff, exercise)


def finite_differences(process, is_call, strike, days, dividends, nodes, steps, american=True):
    """`dividends` are days and amounts, by which the share drops."""
    option = _option(is_call, strike, days, american)
    paid = [ql.FixedDividend(amount, today() + day) for day, amount in dividends if day <= days]
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process, ql.DividendSchedule(paid), steps, nodes)
    )
    return option.NPV()


def fixed_point(process, is_call, strike, days, precise=False):
    """An American with no cash dividends, by Andersen, Lake and Offengenden (2016)."""
    option = _option(is_call, strike, days, True)
    engine = ql.QdFpAmericanEngine
    scheme = engine.highPrecisionScheme() if precise else engine.accurateScheme()
    option.setPricingEngine(engine(process, scheme))
    return option.NPV()
