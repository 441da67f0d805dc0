//! One file a format; each converts to our types on reading.
