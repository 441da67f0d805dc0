//! Level-1B, from files or simulated, and the background models, handed to the dynamic method day by day.

mod method;
mod products;
#[cfg(test)]
mod tests;

pub use method::open;
