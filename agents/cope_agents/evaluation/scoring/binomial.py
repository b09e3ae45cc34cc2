"""The exact 95% interval of a share (Clopper and Pearson)."""


def exact_interval(share: float, trials: float) -> tuple[float, float]:
    """Return the interval's two ends. Neither the trials nor the wins need be whole numbers."""
    from scipy.special import betaincinv

    wins, losses = share * trials, (1 - share) * trials
    return (
        float(betaincinv(wins, losses + 1, 0.025)) if wins > 1e-9 else 0.0,
        float(betaincinv(wins + 1, losses, 0.975)) if losses > 1e-9 else 1.0,
    )
