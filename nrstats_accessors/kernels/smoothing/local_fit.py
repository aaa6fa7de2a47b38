"""Least-squares polynomials through one window, in a basis made orthonormal on its points.

Each basis polynomial is the last one times the position, less its projections on all before.
That stays accurate for wide windows and clustered points, where normal equations collapse.
``basis[k]`` holds polynomial k at each point, times the point's root weight, and
``recurrence[k, :k + 1]`` the projections and the norm that made it.
"""

from nrstats_accessors.kernels.runtime import Floats, kernel, summing_kernel, work


@work(lambda basis: basis.size * len(basis))
@summing_kernel
def orthonormalise(
    u: Floats, sqrt_weights: Floats, size: int, basis: Floats, recurrence: Floats
) -> None:
    """Build the basis on the first `size` positions, which should lie within [-1, 1]."""
    for k in range(basis.shape[0]):
        for i in range(size):
            basis[k, i] = basis[k - 1, i] * u[i] if k else sqrt_weights[i]
        for earlier in range(k - 1, -1, -1):
            projection = 0.0
            for i in range(size):
                projection += basis[earlier, i] * basis[k, i]
            for i in range(size):
                basis[k, i] -= projection * basis[earlier, i]
            recurrence[k, earlier] = projection
        norm = 0.0
        for i in range(size):
            norm += basis[k, i] * basis[k, i]
        recurrence[k, k] = norm = norm**0.5
        per_norm = 1 / norm
        for i in range(size):
            basis[k, i] *= per_norm


@kernel
def basis_at(u: float, recurrence: Floats, derivatives: Floats) -> None:
    """Fill ``derivatives[d, k]`` with derivative d of polynomial k at a position."""
    for d in range(derivatives.shape[0]):
        for k in range(recurrence.shape[0]):
            if k == 0:
                value = 0.0 if d else 1.0
            else:
                value = u * derivatives[d, k - 1] + (d * derivatives[d - 1, k - 1] if d else 0.0)
            for earlier in range(k):
                value -= recurrence[k, earlier] * derivatives[d, earlier]
            derivatives[d, k] = value / recurrence[k, k]
