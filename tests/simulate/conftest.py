import numpy as np
import pytest

from codesign import Problem


@pytest.fixture
def loop():
    """Two nodes, B != Bw, and delays that share no grid."""
    return Problem(
        A=[[-0.3, 1.0, 0.0], [-2.0, -0.1, 0.5], [0.4, 0.0, -1.0]],
        B=[[0.0, 0.3], [1.0, 0.0], [0.2, 1.0]],
        Bw=[[1.0, 0.0], [0.5, 1.0], [0.0, -0.7]],
        Q=[2.0, 1.0, 0.5],
        R=[[1.0, 0.2], [0.2, 0.5]],
        K=[[0.3, 1.1, 0.4], [0.6, -0.3, 0.8]],
        state_node=[0, 0, 1],
        input_node=[0, 1],
        tau_d=0.1 * np.sqrt(2),
        tau_o=0.1 * np.pi,
    )


@pytest.fixture
def integrator():
    """x' = -k x(t - delay) + w, which is stable while k delay < pi / 2."""
    return lambda delay, k=1.0: Problem(A=0, B=1, Q=2, R=3, K=k, tau_d=delay, tau_o=delay)
