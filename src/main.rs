fn main() {
    std::process::exit(geomass::run_command_line(std::env::args_os()));
}
