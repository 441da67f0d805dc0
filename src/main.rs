/// Many cluster file systems have no locks. We need none: a file is never opened while it is written.
const HDF5_LOCKING: &str = "HDF5_USE_FILE_LOCKING";

fn main() {
    if std::env::var_os(HDF5_LOCKING).is_none() {
        // SAFETY: no other thread has been started that could read the environment.
        unsafe { std::env::set_var(HDF5_LOCKING, "FALSE") };
    }
    std::process::exit(geomass::run_command_line(std::env::args_os()));
}
