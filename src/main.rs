fn main() -> std::process::ExitCode {
    tim_proxy::main()
}
