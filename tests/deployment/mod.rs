//! Installing and running it: packages, the image, replicas and upgrades.

#[cfg(unix)]
mod cluster;
#[cfg(target_os = "linux")]
mod container;
mod examples;
#[cfg(target_os = "linux")]
mod packages;
#[cfg(unix)]
mod previous_release;
#[cfg(unix)]
mod start_and_stop;
