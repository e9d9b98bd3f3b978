"""Which tasks AutoForecaster's design was chosen on."""


def is_held_out(place):
    """Every third task of each list was kept out of the tuning."""
    return place % 3 == 2


def mark(place):
    return "&nbsp;†" if is_held_out(place) else ""
