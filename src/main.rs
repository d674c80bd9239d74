//! The `simcpu` command.

fn main() -> std::process::ExitCode {
    simcpu::main()
}
