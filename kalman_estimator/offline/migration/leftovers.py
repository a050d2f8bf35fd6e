"""Says why each old key that nothing has read is left out."""

from __future__ import annotations

import re

from kalman_estimator.offline.migration.stack import Stack
from kalman_estimator.offline.survey.draft import Draft

INPUT = r"(odom|pose|twist|imu)\d+"
UNKNOWN = "not a key of robot_localization, as far as migrate knows"
FILTER_REASONS = {
    r"(dynamic_)?process_noise_covariance": "the process noise is learned",
    r"initial_estimate_covariance": "the first readings set the uncertainty",
    r"initial_state": "odom starts at zero, and the sensors give the place in the map",
    rf"{INPUT}_\w*threshold": "outliers are weighed by how unlikely they are, with no threshold",
    rf"{INPUT}_(queue_size|nodelay)|sensor_timeout|transform_timeout|silent_tf_failure"
    r"|permit_corrected_publication": "the node needs no such setting",
    rf"{INPUT}_remove_gravitational_acceleration|gravitational_acceleration": (
        "the model allows for gravity itself"
    ),
    rf"{INPUT}_pose_use_child_frame|predict_to_current_time|reset_on_time_jump"
    r"|print_diagnostics": "always on",
    r"(ac|de)celeration_(limits|gains)|control_(config|timeout)|stamped_control": (
        "where there is a 'control', its 'response_time' says how the base follows"
    ),
    r"transform_time_offset": "only map→odom is post-dated, by 'transform_tolerance'",
    r"publish_acceleration": "accel/filtered is not published",
    r"debug(_out_file)?": "record a bag, and replay it for a report",
    r"alpha|beta|kappa": "the filter is not a UKF",
    r"tf_prefix": "ROS 2 has none. Write the prefix into the frames' names",
    r"invert_tf": "transforms always point from the map to the base",
    r"qos_overrides.*": "write them again for the node's own topics, if they are needed",
}
NAVSAT_REASONS = {
    r"frequency|delay|transform_timeout": "each fix is fused as it comes",
    r"zero_altitude": "'model: planar' keeps z at 0, and 'model: inertial' fuses the altitude",
    r"publish_filtered_gps": "gnss/filtered is always published",
    r"broadcast_(utm|cartesian)_transform\w*|cartesian_frame_id|use_local_cartesian": (
        "the map is east-north-up at the datum, and there is no UTM frame"
    ),
}


def list_leftovers(stack: Stack, draft: Draft) -> None:
    """A key that was off or zero loses nothing, and is not listed."""
    keys: dict[str, list[str]] = {}
    for node in stack.nodes:
        reasons = (NAVSAT_REASONS if node is stack.navsat else {}) | (
            FILTER_REASONS if node in stack.filters else {}
        )
        for key, value in node.unread():
            if any(value) if isinstance(value, list) else value:
                why = next(
                    (why for keys, why in reasons.items() if re.fullmatch(keys, key)), UNKNOWN
                )
                keys.setdefault(why, []).append(
                    key if node in stack.filters else f"navsat_transform.{key}"
                )
    draft.left_out |= {", ".join(dict.fromkeys(names)): why for why, names in keys.items()}
    for node in stack.unused:
        draft.remark("", f"The section {node.label} is not used. --node chooses among them.")
