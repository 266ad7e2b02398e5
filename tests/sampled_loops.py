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
