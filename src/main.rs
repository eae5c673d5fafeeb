//! The `nadeo-proxy` command.

// A request makes many small allocations, and they cost a sixth of its CPU under glibc's malloc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    nadeo_proxy::main()
}
