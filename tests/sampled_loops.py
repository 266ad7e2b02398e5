"""Small loops over packets that several tests share."""

ZHANG = {"A": [[0, 1], [0, -0.1]], "B": [0, 0.1], "K": [[3.75, 11.5]], "input_node": [0]}
ZHANG |= {"state_node": [0, 0], "tau_d": 0.25, "tau_o": 0.25, "period": 1}
SPRING = {"A": [[0, 1], [-2, -0.3]], "B": [[0.2, 0], [1, 0.5]], "K": [[0.3, 0.6], [0.2, 0]]}
SPRING |= {"R": [[1, 0.3], [0.3, 1]], "cross_weight": [[0.2, 0], [0.1, -0.3]], "period": 0.3}
SPRING |= {"state_node": [0, 1], "input_node": [0, 0], "tau_d": 0.07, "tau_o": 0.2}
# Two machines, whose common angle is free and whose relative angle is fed back.
MACHINES = {"A": [[0, 1, 0, 0], [-1, -0.3, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.2]], "free_modes": 1}
MACHINES |= {"B": [[0, 0], [1, 0], [0, 0], [0, 1]], "Cz": [[1, 0, -1, 0], [0, 1, 0, 0]]}
MACHINES |= {"K": [[0.3, 1, -0.3, 0], [-0.1, 0, 0.1, 0.8]], "Dz": [[0, 0], [0, 0.5]]}
MACHINES |= {"state_node": [0, 0, 1, 1], "input_node": [0, 1], "tau_d": 0.05, "tau_o": 0.23}
MACHINES |= {"period": 0.2}

# Static gains behind discrete filters, in loops that between them use every digital key.
FILTERED = SPRING | {"filters": [[[0.5, 4], [1, 4]]], "discretise": "tustin", "tau_d": 0.02}
FILTERED |= {"tau_o": 0.21}
LOSSY = {"lan_loss": 0.2, "sdn_loss": 0.1, "sensor_noise": [0.2, 0.1]}
DEAD = {"input_delay": [0.04, 0.33], "output_delay": [0.41, 0.02]}
DIGITAL = {
    "two rates": FILTERED | LOSSY | {"lan_period": 0.1, "lan_jitter": [[0, 0.5], [0.13, 0.5]]},
    "dead times": FILTERED | LOSSY | DEAD | {"on_loss": "zero"},
    "concentrator": FILTERED | LOSSY | DEAD | {"runs_at": "actuator", "lan_period": 0.15},
    "skip": FILTERED | LOSSY | {"runs_at": "actuator", "on_loss": "skip"},
    "given wait": FILTERED | {"runs_at": "actuator", "wait": 0.26, "sdn_jitter": 0.1},
    "free mode at the actuator": MACHINES
    | {"filters": [[[0.5, 4], [1, 4]]], "discretise": "backward", "runs_at": "actuator"}
    | {"lan_period": 0.1, "sdn_loss": 0.2},
    "free mode at the sensor": MACHINES
    | {"filters": [[[0.5, 4], [1, 4]]], "discretise": "zoh", "sdn_loss": 0.2}
    | {"output_delay": [0.03, 0.03, 0.25, 0]},
}
