"""Builds the package for pip and for colcon. Name, version and maintainer come from package.xml."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

MANIFEST = ElementTree.parse("package.xml")
NAME = MANIFEST.findtext("name")
ROS_WHEELS = [
    "rclpy[fastrtps]",
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-srvs",
]


def files_under(folder: str) -> list[Path]:
    return sorted(
        path
        for path in Path(folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    )


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        NAME: [str(path.relative_to(NAME)) for path in files_under(NAME) if path.suffix != ".py"]
    },
    include_package_data=False,
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *[
            (f"share/{NAME}/{path.parent}", [str(path)])
            for path in files_under("config") + files_under("launch")
        ],
    ],
    install_requires=["numpy>=1.21", "PyYAML", "pymap3d", "transforms3d"],
    extras_require={
        "tools": [
            "matplotlib",
            "plotly",
            "rosbags>=0.11.9",
            "scipy",
            "tqdm",
            # These bring a newer NumPy, on which Humble's transforms3d 0.3.1 fails to import.
            "transforms3d>=0.4.2",
        ],
        "cluster": ["dask", "distributed"],
        "jazzy": [f"ros-jazzy-{wheel}" for wheel in ROS_WHEELS],
        "kilted": [f"ros-kilted-{wheel}" for wheel in ROS_WHEELS],
        # colcon runs pytest only if it finds it here.
        "test": ["evo", "filterpy", "playwright", "pytest", "pytest-xdist"],
    },
    entry_points={
        "console_scripts": [
            "kalman-estimator = kalman_estimator.cli.main:main",
            "estimator_node = kalman_estimator.ros.main:estimator",
            "simulator_node = kalman_estimator.ros.main:simulator",
        ]
    },
)
