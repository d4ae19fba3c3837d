from .vector cimport wide


cdef enum:
    NO_FRAILTY, GAMMA, LOGNORMAL

cdef enum:
    # Rows of the result: phi, and its derivatives in H and in the spread s,
    PHI, PHI_H, PHI_S, PHI_HH, PHI_HS, PHI_SS
    # and those in X, multiplied by X once for each.
    PHI_X, PHI_XX, PHI_HX, PHI_SX
    N_PHI


cdef wide frailty_terms(
    int kind, double spread, const int* event, const double* cumhaz,
    const double* step, int n, double* out,
) noexcept nogil
