"""The compiled residual recursion of STARMA and STBL. Its cost is linear in sites."""

import numpy as np

from harlearn._core.compiled import compiled, compiled_sum, inlined
from harlearn._core.typing import Array


@compiled
def _spread_out(ring: Array, indptr: Array, indices: Array, data: Array) -> None:
    """Fill spatial orders 1 and up of orders x layers x sites from order 0."""
    n_sites = ring.shape[2]
    for order in range(1, len(ring)):
        rows = indptr[order * n_sites :]
        for layer in range(ring.shape[1]):
            source = ring[0, layer]
            target = ring[order, layer]
            for s in range(n_sites):
                total = 0.0
                for entry in range(rows[s], rows[s + 1]):
                    total += data[entry] * source[indices[entry]]
                target[s] = total


@compiled
def _add_product(total: Array, coefficient: float, first: Array, second: Array) -> None:
    for s in range(len(total)):
        total[s] += coefficient * first[s] * second[s]


@compiled
def _by_site(values: Array, out: Array) -> Array:
    """One value may stand for all the sites."""
    for s in range(len(out)):
        out[s] = values[min(s, len(values) - 1)]
    return out


@compiled_sum
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for s in range(len(first)):
        total += first[s] * second[s]
    return total


@inlined
def _add_derivatives(
    t: int, prediction: Array, e_now: Array, gradient: Array, information: Array, scores: Array
) -> None:
    """Give row t's errors their derivatives, and add the row to J'e and J'J."""
    for j in range(len(gradient)):
        for s in range(prediction.shape[1]):
            e_now[0, 1 + j, s] = -prediction[1 + j, s]
        slope = _dot(e_now[0, 0], prediction[1 + j])
        gradient[j] += slope
        if len(scores):
            scores[t, j] = slope
        for k in range(j + 1):
            information[j, k] += _dot(prediction[1 + j], prediction[1 + k])
            information[k, j] = information[j, k]


@compiled
def recurse(
    z: Array,
    e: Array,
    mean: Array,
    scores: Array,
    known: Array,
    first: int,
    stop: int,
    theta: Array,
    centres: Array,
    table: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    n_derivatives: int,
    has_gaps: bool,
    bilinear_limit: float,
) -> tuple[float, Array, Array]:
    """Run rows `first` to `stop` of the rows x sites table `z`, from the `z` and `e` above them.

    If `mean` has rows, it gets the predictions, `e` the errors and `z` its gaps filled. With
    `n_derivatives` equal to the number of coefficients, return the sum of squares, J'e and J'J,
    where J is the derivative of the predictions with `centres` taken off the regressors. The last
    coefficients are those of `known`, which is as in `Observations`.
    `scores`, unless empty, gets each row's J'e. The bilinear terms' sum is held within
    `bilinear_limit`, which must be infinite if there are derivatives.
    """
    n_sites = z.shape[1]
    n = n_derivatives
    n_orders = (len(indptr) - 1) // n_sites
    size = 1
    for k in range(len(table)):
        size = max(size, table[k, 0] + 1, table[k, 2] + 1)
    # The spatial lags of recent rows: the value in layer 0, and its derivatives after it. Sites
    # come last, so that the inner loops are vectorised.
    z_layers = 1 + n * has_gaps
    z_ring = np.zeros((size, n_orders, z_layers, n_sites))
    e_ring = np.zeros((size, n_orders, 1 + n, n_sites))
    prediction = np.zeros((1 + n, n_sites))
    ones, products, regressor = np.ones(n_sites), np.zeros(n_sites), np.zeros(n_sites)
    first_known = len(table) - known.shape[1]
    squares = 0.0
    gradient, information = np.zeros(n), np.zeros((n, n))
    for t in range(first - size + 1, stop):
        z_now = z_ring[t % size]
        e_now = e_ring[t % size]
        if t < first:
            for s in range(n_sites):
                z_now[0, 0, s] = z[t, s]
                e_now[0, 0, s] = e[t, s]
        else:
            prediction.fill(0.0)
            products.fill(0.0)
            for k in range(len(table)):
                z_lag = table[k, 0]
                e_lag = table[k, 2]
                z_past = z_ring[(t - z_lag) % size, table[k, 1]]
                e_past = e_ring[(t - e_lag) % size, table[k, 3]]
                z_factor = z_past[0] if z_lag else ones
                e_factor = e_past[0] if e_lag else ones
                if k >= first_known:
                    z_factor = _by_site(known[t, k - first_known], regressor)
                _add_product(
                    products if z_lag and e_lag else prediction[0], theta[k], z_factor, e_factor
                )
                if n:
                    _add_product(prediction[1 + k], 1.0, z_factor, e_factor)
                    if centres[k]:
                        _add_product(prediction[1 + k], -centres[k], ones, ones)
                for layer in range(1, 1 + n if e_lag and theta[k] else 0):
                    _add_product(prediction[layer], theta[k], z_factor, e_past[layer])
                for layer in range(1, z_layers if z_lag else 0):
                    _add_product(prediction[layer], theta[k], z_past[layer], e_factor)

            for s in range(n_sites):
                # An exploding recursion is held at a finite value, so it never turns into NaN.
                expected = prediction[0, s] + min(max(products[s], -bilinear_limit), bilinear_limit)
                value = z[t, s]
                expected = min(max(expected, -1e150), 1e150)
                missing = value != value
                if missing:
                    value = expected
                z_now[0, 0, s] = value
                e_now[0, 0, s] = value - expected
                # A filled-in value carries the prediction's derivatives; a real one's error does.
                for layer in range(1, z_layers):
                    z_now[0, layer, s] = prediction[layer, s] * missing
                    prediction[layer, s] *= not missing
                if len(mean):
                    z[t, s] = value
                    e[t, s] = value - expected
                    mean[t, s] = expected
            squares += _dot(e_now[0, 0], e_now[0, 0])
            if n and not squares < 1e250:
                break
            _add_derivatives(t, prediction, e_now, gradient, information, scores)
        _spread_out(z_now, indptr, indices, data)
        _spread_out(e_now, indptr, indices, data)
    return squares, gradient, information
