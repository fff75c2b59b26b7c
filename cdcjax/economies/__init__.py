"""Economies: each turns a year's shocks into market data, and into the central estimates that a valuation uses.

They are held as follows:

    base.py           What every economy provides
    black_scholes.py  Constant rates, with a random stock or with no risk at all
    uk_var.py         Inflation, wages and one real yield follow an autoregression
    uk_curve.py       The same on a yield curve with no arbitrage, which can start from a user's `SpotCurve`
    file.py           Scenarios that were made elsewhere
    foreseen.py       Any economy along its central projection
    risk_neutral.py   Any economy with market prices, under the pricing measure
"""
