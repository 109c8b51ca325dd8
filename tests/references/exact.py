"""Textbook formulas in mpmath, with digits to spare."""

import mpmath as mp

mp.mp.dps = 150


def black(forward, strike, deviation):
    """The out-of-the-money price."""
    forward, strike, deviation = map(mp.mpf, (forward, strike, deviation))
    side = 1 if strike >= forward else -1
    d1 = mp.log(forward / strike) / deviation + deviation / 2
    return side * (forward * mp.ncdf(side * d1) - strike * mp.ncdf(side * (d1 - deviation)))


def bachelier(forward, strike, deviation):
    z = abs(mp.mpf(strike) - mp.mpf(forward)) / deviation
    return deviation * (mp.npdf(z) - z * mp.ncdf(-z))


def hagan_normal_vol(method, alpha, beta, rho, nu, forward, strike, expiry):
    """Hagan et al. (2002), eq. B.67 or (2014), eq. E.2, as printed, just off their 0/0 points."""
    alpha, rho, f, k = map(mp.mpf, (alpha, rho, forward, strike))
    beta, nu, k = beta - mp.mpf("1e-30"), nu + mp.mpf("1e-30"), k * (1 + mp.mpf("1e-30"))
    integral, average = (f ** (1 - beta) - k ** (1 - beta)) / (1 - beta), mp.sqrt(f * k)
    if method == "hagan_normal":
        zeta = nu / alpha * (f - k) / average**beta
        g, slope = (
            -beta * (2 - beta) / (24 * average ** (2 - 2 * beta)),
            beta / average ** (1 - beta),
        )
    else:
        zeta = nu / alpha * integral
        g = mp.log(average**beta * integral / (f - k)) / integral**2
        slope = (f**beta - k**beta) / (f - k)
    x = mp.log((mp.sqrt(1 - 2 * rho * zeta + zeta**2) - rho + zeta) / (1 - rho))
    drift = g * alpha**2 + rho * nu * alpha * slope / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return float(alpha * (f - k) / integral * zeta / x * (1 + drift * expiry))
