//! The `nadeo-proxy` command.

fn main() -> std::process::ExitCode {
    nadeo_proxy::main()
}
