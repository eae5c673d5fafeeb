//! What the proxy saves the tools in `workloads`, and that it changes none of their answers.

mod goals;
mod same_answers;

use crate::support::{Options, Simulator};
use crate::workloads::Workload;

fn nadeo_for(workload: Workload) -> Simulator {
    let nadeo = Simulator::new(Options {
        finite: true,
        ..Options::default()
    });
    workload.set_clock(&nadeo);
    nadeo
}
