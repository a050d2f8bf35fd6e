"""The lifecycle node. What it holds between configure and cleanup is a `Session`."""

from __future__ import annotations

import contextlib
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import Any

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.parameter_file import NODE_NAME
from kalman_estimator.notices import ERROR, OK, WARN
from kalman_estimator.ros.endpoints import Endpoints, steady_clock
from kalman_estimator.ros.log import Log
from kalman_estimator.ros.parameters import Parameters
from kalman_estimator.ros.params_file import explain_miss, explain_refusal
from kalman_estimator.ros.qos import QOS_OVERRIDES, QosOverrides
from kalman_estimator.ros.reader import is_polled
from kalman_estimator.ros.session import Session

SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE
WATCH_PERIOD = 1.0  # s
STARTED_ITSELF = (
    "Cannot configure, because the node has already started itself. "
    "Under a lifecycle manager, set autostart: false."
)


def is_configure(transition: Transition) -> bool:
    """A label, if there is one, counts before the number."""
    return (transition.label or transition.id) in ("configure", Transition.TRANSITION_CONFIGURE)


class EstimatorNode(LifecycleNode):
    """Takes the options of any rclpy node. With `autostart`, it is active once constructed."""

    def __init__(self, node_name: str = NODE_NAME, **options: Any) -> None:
        arguments = [*(options.get("cli_args") or ())]
        arguments += sys.argv if options.get("use_global_arguments", True) else []
        # Sensors have any names, and a misspelt key must reach the schema to be refused.
        options["allow_undeclared_parameters"] = True
        options["automatically_declare_parameters_from_overrides"] = True
        try:
            super().__init__(node_name, **options)
        except (ValueError, RuntimeError) as error:
            with contextlib.suppress(AttributeError):  # releases as much as rclpy has made
                self.handle.destroy_when_not_in_use()
                for publisher in list(self.publishers):
                    self.destroy_publisher(publisher)
            raise InputError(explain_refusal(arguments, error)) from None

        self._lock = threading.RLock()  # the owner may call us from beside the executor's thread
        self._log = Log(self.get_logger())
        self._session: Session | None = None
        self._idle_because = "the node is waiting to be configured"
        self._missed_section = explain_miss(arguments, self.get_fully_qualified_name())
        self._settings = Parameters(self)
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self._started_itself = False
        self._explain_invalid_transitions()
        # On a steady clock, so that it can say that the node's own clock is not running.
        self.create_timer(WATCH_PERIOD, self._watch, clock=steady_clock())
        if self._autostarts() and self.trigger_configure() == SUCCESS:
            self._started_itself = self.trigger_activate() == SUCCESS

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Every kind of executor learns from this what to wake for."""
        return (each for each in super().subscriptions if not is_polled(each))

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        with self._lock:
            endpoints = Endpoints(self, self._lock)
            try:
                values = self._read_settings()
                config = load_config(values)
                endpoints.overrides = QosOverrides(values.get(QOS_OVERRIDES))
                self._session = Session(Fusion(config), endpoints, self._log)
                self._settings.show(config)
            except Exception as error:  # rclpy would swallow it without a word
                endpoints.close()
                cause = str(error) if isinstance(error, InputError) else traceback.format_exc()
                self._log.say(ERROR, f"Cannot configure: {cause}")
                self._session = None
                self._idle_because = "configuring failed. Mend the cause, then configure again"
                self._log.start_grace()
                return FAILURE
            sensors = ", ".join(config.sensors)
            self._log.say(OK, f"Configured model {config.model} with {sensors}.")
            self._log.start_grace()
            return SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._switch_output(True)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._switch_output(False)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._release("the node is waiting to be configured")

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._release("a lifecycle transition failed. Configure the node again")

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._release("the node has been shut down")

    def destroy_node(self) -> None:
        self._release("the node has been destroyed")
        super().destroy_node()
        # rclpy leaves this, and so the node in the graph, to the garbage collector.
        self._state_machine.destroy_when_not_in_use()

    def _switch_output(self, active: bool) -> TransitionCallbackReturn:
        with self._lock:
            if self._session is None:
                return FAILURE
            self._session.switch_output(active)
            self._started_itself = False
            return SUCCESS

    def _release(self, why: str) -> TransitionCallbackReturn:
        with self._lock:
            if self._session is not None:
                self._session.close()
            self._session, self._idle_because, self._started_itself = None, why, False
            self._log.start_grace()
            return SUCCESS

    def _autostarts(self) -> bool:
        with contextlib.suppress(InputError):  # configuring will report it
            return self._settings.read().get("autostart") is not False
        return self.get_parameter("autostart").value is not False

    def _read_settings(self) -> dict[str, Any]:
        values = self._settings.read()
        if "sensors" not in values:
            raise InputError(
                self._missed_section
                or f"'sensors' is missing for node '{self.get_fully_qualified_name()}'. "
                "Give a configuration that has it: --ros-args -p config_file:=FILE"
            )
        if self._missed_section:
            self._log.say(WARN, self._missed_section)
        self._settings.apply_sim_time()
        return values

    def _on_set_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        with self._lock:
            try:
                if self._settings.showing:
                    pass
                elif self._session is None:
                    self._settings.change_unconfigured(changes)
                else:
                    fusion = self._session.fusion
                    fusion.retune(self._settings.change_live(changes, fusion.config))
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            return SetParametersResult(successful=True)

    def _watch(self) -> None:
        with self._lock:
            if self._session is None:
                self._log.explain_silence(self._idle_because)
                return
            if self._settings.stale:
                self._settings.show(self._session.fusion.config)
            self._session.watch()

    def _explain_invalid_transitions(self) -> None:
        """Up to Jazzy, a request for a transition that is not available ends the executor."""
        for service in self.services:
            if service.srv_type is ChangeState:

                def change_state(request: Any, response: Any, serve: Any = service.callback) -> Any:
                    asked = request.transition
                    if self._started_itself and is_configure(asked):
                        self._log.say(ERROR, STARTED_ITSELF)
                    else:
                        with contextlib.suppress(RuntimeError):
                            return serve(request, response)
                        self._log.say(WARN, f"Transition {asked.id} is not valid in this state.")
                    response.success = False
                    return response

                service.callback = change_state
