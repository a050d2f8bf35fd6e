# shellcheck shell=bash
# Sourced by ./run, which sets $root. `set_up` makes or updates a venv and activates it.

pins=$root/environment/pins

fail() {
    echo "error: $*" >&2
    exit 2
}

set_up() {
    if [[ -n ${ROS_DISTRO:-} && -z ${KALMAN_ESTIMATOR_DISTRO:-} ]]; then
        ros=sourced distro=$ROS_DISTRO venv=$root/.venv-ros-$distro
    else
        ros=wheels distro=${KALMAN_ESTIMATOR_DISTRO:-jazzy} venv=$root/.venv
        [[ $distro =~ ^(jazzy|kilted)$ ]] ||
            fail "KALMAN_ESTIMATOR_DISTRO is '$distro'. Set it to jazzy or kilted."
        [[ $distro == jazzy ]] || venv+=-$distro
        # The wheels must not load a sourced installation's modules.
        [[ -z ${ROS_DISTRO:-} ]] || unset ROS_DISTRO PYTHONPATH AMENT_PREFIX_PATH LD_LIBRARY_PATH
    fi
    venv=$(realpath -m -- "${KALMAN_ESTIMATOR_VENV:-$venv}")
    # The wheels set LD_LIBRARY_PATH once per process tree, perhaps for another venv.
    [[ -z ${_ROS_WHEELS_BOOTSTRAP_COMPLETE:-} ]] || unset _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH
    export VIRTUAL_ENV=$venv

    mkdir -p "$venv" || fail "Cannot make $venv. Set KALMAN_ESTIMATOR_VENV to a writable folder."
    exec {lock}<"$venv"
    flock --nonblock "$lock" || { echo "Waiting for another ./run to finish setting up" && flock "$lock"; }
    [[ -x $venv/bin/python && -e $venv/bin/pip ]] || create_venv
    check_venv
    once packages install_packages "$pins"/*.txt "$root"/{setup.py,package.xml}
    [[ $ros == sourced ]] || provide_tf2_msgs
    exec {lock}<&-

    export PATH=$venv/bin:$PATH
}

# Usage: once NAME FUNCTION FILE...
# Runs the function unless it has succeeded with these files in this checkout and venv.
once() {
    local stamp=$venv/.$1.done state
    state=$({ echo "$root $venv" && cat "${@:3}"; } | sha256sum)
    [[ -f $stamp && $(<"$stamp") == "$state" ]] && return
    "$2" && echo "$state" >"$stamp"
}

find_python() {
    local candidate candidates=(python3 python3.12 python3.11 python3.10 /usr/bin/python3)
    local test='import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 12))'
    [[ $ros == wheels ]] || test='import rclpy.node, sys; sys.exit(sys.version_info < (3, 10))'
    [[ -z ${KALMAN_ESTIMATOR_PYTHON:-} ]] || candidates=("$KALMAN_ESTIMATOR_PYTHON")
    for candidate in "${candidates[@]}"; do
        "$candidate" -c "$test" 2>/dev/null && echo "$candidate" && return
    done
    [[ $ros == wheels ]] ||
        fail "ROS_DISTRO is $distro, but none of ${candidates[*]} is Python 3.10+ with rclpy." \
            "Source ROS 2's setup.bash, or set KALMAN_ESTIMATOR_DISTRO=jazzy to use wheels."
    fail "The ROS 2 wheels need Python 3.10 to 3.12, and none of ${candidates[*]} is." \
        "Name one in KALMAN_ESTIMATOR_PYTHON, or source a ROS 2 installation."
}

create_venv() {
    local python options=()
    [[ -f $venv/pyvenv.cfg || -z $(ls -A "$venv") ]] ||
        fail "$venv holds other files. Set KALMAN_ESTIMATOR_VENV to a new folder."
    [[ $ros == sourced || $(uname -sm) == "Linux x86_64" ]] ||
        fail "There are no ROS 2 wheels for $(uname -sm). Install ROS 2 and source its setup.bash."
    [[ $ros == wheels ]] || options=(--system-site-packages)
    python=$(find_python)
    echo "Making $venv with $("$python" --version)"
    "$python" -m venv "${options[@]}" "$venv" ||
        fail "Cannot make a venv. On Debian and Ubuntu: sudo apt install python3-venv"
}

# Two distributions' wheels share file names, so a venv stays with the ROS 2 it was made for.
check_venv() {
    local record=$venv/.ros wanted="$distro ($ros)" version
    [[ -f $record ]] || echo "$wanted" >"$record"
    [[ $(<"$record") == "$wanted" ]] ||
        fail "$venv was made for $(<"$record"), not $wanted. Set KALMAN_ESTIMATOR_VENV to another folder."
    [[ -n ${KALMAN_ESTIMATOR_PYTHON:-} ]] || return 0
    version=$("$venv/bin/python" --version)
    [[ $("$KALMAN_ESTIMATOR_PYTHON" --version 2>/dev/null) == "$version" ]] ||
        fail "$venv has $version, which $KALMAN_ESTIMATOR_PYTHON is not." \
            "Set KALMAN_ESTIMATOR_VENV to another folder."
}

install_packages() {
    local pip=("$venv/bin/python" -m pip install) log=$venv/pip.log numpy
    echo "Installing packages into $venv (a few minutes, the first time); log in $log"
    if [[ $ros == wheels ]]; then
        "${pip[@]}" --no-deps -r "$pins/python.txt" -r "$pins/$distro.txt" &&
            "${pip[@]}" --no-deps --no-build-isolation --use-pep517 --editable "$root"
    else
        # ROS's message modules were compiled against the system's NumPy: keep its major version.
        numpy=$("$venv/bin/python" -c 'import numpy; print(numpy.__version__.split(".")[0])') &&
            "${pip[@]}" "numpy==$numpy.*" 'pytest>=9' --editable "${root}[tools,cluster,test]"
    fi >"$log" 2>&1 && return
    tail -n 5 "$log"
    fail "pip failed; see $log. Setting up needs the network once. Run again to resume."
}

provide_tf2_msgs() {
    local log=$venv/tf2_msgs.log tool
    generate() {
        for tool in cmake make "${CC:-cc}" "${CXX:-c++}"; do
            command -v "$tool" >/dev/null ||
                { cause="$tool is missing. On Debian and Ubuntu: sudo apt install cmake make g++ python3-dev" && return 1; }
        done
        echo "Generating tf2_msgs"
        cause="its build failed; see $log"
        "$root/environment/generate_tf2_msgs" "$venv" >"$log" 2>&1
    }
    once tf2_msgs generate "$pins/$distro.txt" "$root"/environment/tf2_msgs/{*.*,msg/*} ||
        echo "warning: TF is off, because tf2_msgs cannot be generated: $cause"
}
