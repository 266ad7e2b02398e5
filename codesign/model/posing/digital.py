"""Which keys of a digital controller go together."""

from collections.abc import Mapping
from typing import Any

from codesign.errors import InputError

# Beside those of [packets]: the keys that say how a controller runs on samples.
RUNNING_KEYS = ("sample_time", "discretise", "runs_at", "wait", "Hk")


def require_consistent(fields: Mapping[str, Any]) -> None:
    """Raises InputError for the first pair of checked keys that contradict each other."""
    on_loss, method = fields.get("on_loss"), fields.get("discretise")
    at_actuator, discrete = fields.get("runs_at") == "actuator", "sample_time" in fields
    derivative, predicts = "K_derivative" in fields, on_loss == "predict"
    continuous = not discrete and method is None
    in_front = ("filters" in fields and not method) or ("Ak" in fields and continuous)
    noisy = "sensor_noise" in fields and fields["sensor_noise"].any()
    late = "output_delay" in fields and fields["output_delay"].any()
    faults = {
        "sample_time says that the controller is discrete already, so leave out discretise": (
            discrete and method
        ),
        f'on_loss = "{on_loss}" is for a controller that receives the samples: add '
        'runs_at = "actuator", or use "hold" or "zero"': (
            on_loss in ("skip", "predict") and not at_actuator
        ),
        'wait is how long a node waits for its samples, so it needs runs_at = "actuator"': "wait"
        in fields
        and not at_actuator,
        "a controller at the actuator runs on samples, so its dynamics need a discrete form: add "
        'discretise = "tustin", or sample_time if Ak is discrete': (
            at_actuator and continuous and ("Ak" in fields or derivative)
        ),
        'on_loss = "predict" needs Hk: the guess of a missing sample is Hk xk': (
            predicts and "Hk" not in fields
        ),
        "Hk xk is a guess only if xk is the state that runs: give the controller in discrete form "
        'with sample_time, or use discretise = "zoh" and no filters': (
            predicts and not discrete and (method != "zoh" or "filters" in fields)
        ),
        'a derivative has no form by "zoh" or beside sample_time: use discretise = "backward"': (
            derivative and (discrete or method == "zoh")
        ),
        "K_derivative cannot stand beside filters: multiply a filter by s in its place": (
            derivative and "filters" in fields
        ),
        "the derivative of sensor_noise is infinite: filter the derivative, or add "
        'discretise = "backward"': derivative and continuous and noisy,
        "sensor_noise cannot pass both an output_delay and continuous filters or dynamics: "
        "use discretise, or put the filters into the plant": noisy and late and in_front,
    }
    for message, fault in faults.items():
        if fault:
            raise InputError(message)
