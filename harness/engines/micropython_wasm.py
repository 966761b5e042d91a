"""`python -m` this to use the interpreter of micropython-wasm as a command, pipes included."""

import sys
from contextlib import suppress
from pathlib import Path

import micropython_wasm
import wasmtime


def main(arguments: list[str]) -> int:
    """Run the interpreter. Of this machine's files it sees those beside its script, if any."""
    config = wasmtime.Config()
    config.wasm_exceptions = True
    config.cranelift_opt_level = "none"  # Compiling takes longer than most runs.
    with suppress(wasmtime.WasmtimeError):  # Where the user has no folder for caches.
        config.cache = True
    engine = wasmtime.Engine(config)
    system = wasmtime.WasiConfig()
    if arguments[-1].endswith(".py"):
        script = Path(arguments[-1])
        system.preopen_dir(str(script.parent), "/script")
        arguments = [*arguments[:-1], f"/script/{script.name}"]
    system.argv = ["micropython", *arguments]
    system.inherit_stdin()
    system.inherit_stdout()
    system.inherit_stderr()
    store, linker = wasmtime.Store(engine), wasmtime.Linker(engine)
    store.set_wasi(system)
    linker.define_wasi()
    module = wasmtime.Module.from_file(engine, str(micropython_wasm.default_wasm_path()))
    linker.define_unknown_imports_as_traps(module)
    start = linker.instantiate(store, module).exports(store)["_start"]
    assert isinstance(start, wasmtime.Func)
    try:
        start(store)
    except wasmtime.ExitTrap as stop:
        return int(stop.code)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
