name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  wheels:
    name: .ci/run
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          # The last is the default. The `oldest` stage takes the first.
          python-version: |
            3.10
            3.11
          cache: pip
          cache-dependency-path: environment/pins/*.txt
      - run: .ci/run

  ros:
    name: ros:${{ matrix.distro }}
    runs-on: ubuntu-24.04
    container: ros:${{ matrix.distro }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted]
    env:
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
      ROS_LOCALHOST_ONLY: ${{ matrix.distro == 'humble' && '1' || '0' }}
      KALMAN_ESTIMATOR_VENV: /tmp/venv
    steps:
      - uses: actions/checkout@v5
        with:
          path: src/kalman_estimator
      - name: Install the dependencies with rosdep
        run: |
          apt-get update
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths src/kalman_estimator --ignore-src -y
      - name: Build
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          colcon build --packages-select kalman_estimator
      - name: Get an estimate with only what rosdep installed
        run: |
          source install/setup.bash
          timeout 90 ros2 launch kalman_estimator sim.launch.py &
          timeout 60 ros2 topic echo --once /odometry/filtered nav_msgs/msg/Odometry
          kill -INT $!
      - name: Test, with the pip extras in a venv
        run: |
          apt-get install --yes python3-venv
          source /opt/ros/${{ matrix.distro }}/setup.bash
          src/kalman_estimator/run exec python -m colcon test --packages-select kalman_estimator \
            --return-code-on-test-failure --event-handlers console_direct+
