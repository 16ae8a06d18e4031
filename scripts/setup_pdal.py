#!/usr/bin/env python3
"""Install real PDAL, its filters.python plugin and python-pdal into `.pdal/`, for tests and benchmarks.

    python scripts/setup_pdal.py
    export PATH="$PWD/.pdal/bin:$PATH"

`.pdal/bin/pdal` is the program, and `.pdal/bin/python-pdal` a Python that can `import pdal`. Both use the
project's environment, `.venv`, if there is one, else the Python that runs this script. Nothing outside
`.pdal/` changes, and root is not needed.

This is for Debian, which has had no PDAL since release 11. Elsewhere, use environment.yml.
"""

import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
HOME = CHECKOUT / ".pdal"
ROOT = HOME / "root"
WORK = HOME / "work"
PLUGINS = HOME / "plugins"
SITE = HOME / "python"

SUITE = "bullseye"
PLUGIN_SOURCE = "pdal-plugins==1.6.7"
BINDINGS_SOURCE = "pdal==3.1.2"  # The last that accepts PDAL 2.2.
PYBIND = "pybind11==2.13.6"

DESCRIBE = """
import json, numpy, sys, sysconfig
names = ["INCLUDEPY", "LIBDIR", "LDLIBRARY", "INSTSONAME", "EXT_SUFFIX"]
facts = {name: sysconfig.get_config_var(name) for name in names}
facts.update(python=sys.executable, numpy=numpy.__version__, headers=numpy.get_include())
print(json.dumps(facts))
"""


def run(*command: object) -> str:
    """Return what a command prints. If it fails, show that and stop."""
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, errors="replace")
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nsetup_pdal: this failed: {shlex.join(words)}")
    return done.stdout


def debian_archive() -> str:
    """Return the address of the Debian archive that this machine's apt uses."""
    targets = run("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI) $(RELEASE)")
    release = run("sh", "-c", ". /etc/os-release; echo $VERSION_CODENAME").strip()
    for line in targets.splitlines():
        address, _, suite = line.partition(" ")
        if suite in (release, "stable") and address.rstrip("/").endswith("/debian"):
            return address
    sys.exit("setup_pdal: apt has no Debian archive among its sources. Use environment.yml.")


def unpack_pdal() -> None:
    """Unpack PDAL and the libraries that the machine lacks, through an apt state of our own."""
    state = WORK / "apt"
    for folder in ("lists/partial", "cache", "parts", "debs"):
        (state / folder).mkdir(parents=True)
    (state / "status").touch()
    (state / "sources.list").write_text(f"deb {debian_archive()} {SUITE} main\n")
    settings = {
        "Dir::Etc::SourceList": state / "sources.list",
        "Dir::Etc::SourceParts": state / "parts",
        "Dir::State::Lists": state / "lists",
        "Dir::State::status": state / "status",
        "Dir::Cache": state / "cache",
        "Debug::NoLocking": 1,
        "Acquire::Retries": 3,
    }
    apt = ["apt-get", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*apt, "update")
    steps = run(*apt, "install", "--simulate", "--no-install-recommends", "pdal").splitlines()
    needed = [line.split()[1] for line in steps if line.startswith("Inst ")]
    listed = run("dpkg-query", "--show", "--showformat=${db:Status-Status} ${Package}\n").splitlines()
    present = {line.split()[1] for line in listed if line.startswith("installed ")}
    # The machine's own libraries are newer, and Python, which shares the process, was built against them.
    libraries = [name for name in needed if name.startswith(("lib", "odbcinst1")) and name not in present]
    packages = ["pdal", "libpdal-dev", "gdal-data", "proj-data", *libraries]
    run("env", "-C", state / "debs", *apt, "download", *packages)
    for package in sorted((state / "debs").glob("*.deb")):
        run("dpkg", "-x", package, ROOT)


def unpack_source(python: str, requirement: str) -> Path:
    """Download a source package with pip, and return the folder that it unpacks to."""
    name = requirement.partition("==")[0]
    folder = WORK / name
    run(python, "-m", "pip", "download", "--no-deps", "--no-binary", name, "--dest", folder, requirement)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    return next(path for path in folder.iterdir() if path.is_dir())


def library_folders() -> list[str]:
    """Return the unpacked folders that hold shared libraries, but for plugins' own."""
    patterns = ["usr/lib", "usr/lib/*-linux-*", "lib/*-linux-*", "usr/lib/*/blas", "usr/lib/*/lapack"]
    return [str(folder) for pattern in patterns for folder in ROOT.glob(pattern)]


def compile_library(facts: dict[str, str], sources: list[Path], target: Path, *flags: object) -> None:
    """Build a shared library on PDAL. As one unit, so that PDAL's large headers are read once."""
    unit = WORK / f"{target.name}.cpp"
    unit.write_text("".join(f'#include "{source}"\n' for source in sources))
    includes = [f"-I{folder}" for folder in (ROOT / "usr/include", facts["INCLUDEPY"], facts["headers"])]
    folders = [f"-L{folder}" for folder in library_folders()]
    run("g++", "-std=c++14", "-w", "-shared", "-fPIC", *includes, unit, "-o", target, *folders, *flags,
        "-lpdal_base", "-lpdal_util")  # fmt: skip


def build_plugin(facts: dict[str, str], package: Path) -> None:
    """Build filters.python. Its CMake file asks for PDAL 2.6, but the code needs no more than 2.2."""
    code = package / "src/pdal"
    sources = [code / "plang/Environment.cpp", code / "filters/PythonFilter.cpp"]
    sources += [code / "plang" / name for name in ("Invocation.cpp", "Redirector.cpp", "Script.cpp")]
    PLUGINS.mkdir()
    compile_library(
        facts,
        sources,
        PLUGINS / "libpdal_plugin_filter_python.so",
        "-O2",
        "-DNDEBUG",
        "-DPDAL_DLL_EXPORT",
        f'-DPDAL_PYTHON_LIBRARY="{facts["INSTSONAME"]}"',
        Path(facts["LIBDIR"]) / facts["LDLIBRARY"],
        f"-Wl,-rpath,{facts['LIBDIR']}",
    )


def build_bindings(facts: dict[str, str], package: Path) -> None:
    """Build python-pdal for the project's NumPy."""
    run(facts["python"], "-m", "pip", "install", "--no-deps", "--target", WORK / "pybind", PYBIND)
    code = package / "pdal"
    if not facts["numpy"].startswith("1."):
        # NumPy 2 hides this one member behind an accessor; all else compiles as it is.
        array = code / "PyArray.cpp"
        array.write_text(array.read_text().replace("dtype->fields", "PyDataType_FIELDS(dtype)"))
    shutil.copytree(code, SITE / "pdal", ignore=shutil.ignore_patterns("*.cpp", "*.hpp"))
    target = SITE / "pdal" / f"libpdalpython{facts['EXT_SUFFIX']}"
    headers = WORK / "pybind/pybind11/include"
    compile_library(facts, sorted(code.glob("*.cpp")), target, f"-I{headers}", "-fpermissive")


def write_launchers(python: str) -> None:
    """Write the two scripts that start a program with the variables that the unpacked PDAL needs."""
    variables = {
        "LD_LIBRARY_PATH": os.pathsep.join(library_folders()),
        "PDAL_DRIVER_PATH": PLUGINS,
        "PROJ_LIB": ROOT / "usr/share/proj",
        "GDAL_DATA": ROOT / "usr/share/gdal",
    }
    lines = ["#!/bin/sh", *(f"export {name}={shlex.quote(str(value))}" for name, value in variables.items())]
    # An embedded Python takes its environment from the first python3 on the path.
    first = shlex.quote(os.pathsep.join([os.path.dirname(python), str(HOME / "bin")]))
    lines.append(f'export PATH={first}:"$PATH"')
    endings = {
        "pdal": [f'exec {shlex.quote(str(ROOT / "usr/bin/pdal"))} "$@"'],
        "python-pdal": [
            f'export PYTHONPATH={shlex.quote(str(SITE))}"${{PYTHONPATH:+:$PYTHONPATH}}"',
            f'exec {shlex.quote(python)} "$@"',
        ],
    }
    (HOME / "bin").mkdir()
    for name, ending in endings.items():
        (HOME / "bin" / name).write_text("\n".join([*lines, *ending, ""]))
        (HOME / "bin" / name).chmod(0o755)


def check() -> None:
    """Run a Python filter in both PDALs."""
    source = "def run(ins, outs):\n    outs['Z'] = ins['Z'] + 1\n    return True"
    stages = [
        {"type": "readers.faux", "count": 3, "mode": "constant"},
        {"type": "filters.python", "module": "check", "function": "run", "source": source},
    ]
    pipeline = WORK / "check.json"
    pipeline.write_text(json.dumps(stages))
    run(HOME / "bin/pdal", "pipeline", pipeline)
    code = "import pdal, sys; assert pdal.Pipeline(open(sys.argv[1]).read()).execute() == 3"
    run(HOME / "bin/python-pdal", "-c", code, pipeline)


def main() -> None:
    """Set everything up, unless this same script has done so for this same Python."""
    missing = [tool for tool in ("apt-get", "dpkg", "g++") if not shutil.which(tool)]
    if missing:
        sys.exit(f"setup_pdal: needs Debian with {', '.join(missing)}. Elsewhere, use environment.yml.")
    private = CHECKOUT / ".venv/bin/python"
    described = run(private if private.exists() else sys.executable, "-c", DESCRIBE)
    facts = json.loads(described)
    stamp = HOME / "stamp"
    wanted = hashlib.sha256(Path(__file__).read_bytes() + f"{HOME}{described}".encode()).hexdigest()
    if not (stamp.exists() and stamp.read_text() == wanted):
        print(f"Setting up PDAL in {HOME}. This takes a minute or two.", file=sys.stderr)
        shutil.rmtree(HOME, ignore_errors=True)
        WORK.mkdir(parents=True)
        with ThreadPoolExecutor() as pool:
            unpacked = pool.submit(unpack_pdal)
            plugin = pool.submit(unpack_source, facts["python"], PLUGIN_SOURCE)
            bindings = pool.submit(unpack_source, facts["python"], BINDINGS_SOURCE)
            unpacked.result()
            built = pool.submit(build_plugin, facts, plugin.result())
            build_bindings(facts, bindings.result())
            built.result()
        write_launchers(facts["python"])
        check()
        shutil.rmtree(WORK)
        stamp.write_text(wanted)
    print(f"PDAL is ready. Put {HOME / 'bin'} on your PATH.", file=sys.stderr)


if __name__ == "__main__":
    main()
