//! The functions of `include/frap_client.h`.

mod errno;
mod named;
mod numbered;
