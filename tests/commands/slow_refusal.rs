//! Windows takes two seconds to refuse a connection to a closed loopback port. On Linux, a
//! listener with a full backlog is as silent.

use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};

use crate::support::*;

struct SilentPort {
    address: SocketAddr,
    _listener: TcpListener,
    _backlog: Vec<TcpStream>,
}

impl SilentPort {
    fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let listener = socket.listen(1).unwrap();
        let address = listener.local_addr().unwrap();
        let connect = |_| TcpStream::connect_timeout(&address, Duration::from_millis(200)).ok();
        let backlog: Vec<_> = (0..10).map_while(connect).collect();
        assert!(backlog.len() < 10, "the backlog does not fill");
        Self {
            address,
            _listener: listener,
            _backlog: backlog,
        }
    }
}

#[tokio::test]
async fn exec_and_doctor_start_a_proxy_of_their_own() {
    let nadeo = Nadeo::start().await;
    let ports = [SilentPort::new(), SilentPort::new()];
    let listen = format!("{},{}", ports[0].address, ports[1].address);
    let agent = ("user_agent", "tests / me / me@example.org");
    let command = || nadeo.command(&[("listen", &listen), agent]);
    let exec = run(command().args(["exec", "--", "echo", "ran"]), "").await;
    assert_eq!(exec.assert_ok(), "ran\n");

    let doctor = run(command().args(["doctor", "--json"]), "").await;
    let report: serde_json::Value = serde_json::from_str(&doctor.out).unwrap();
    assert_eq!(report["proxy"], "own", "{report:#}");
    // Unlike a closed port on Windows, these are really taken.
    for check in report["checks"].as_array().unwrap() {
        let is_about_the_ports = check["detail"].to_string().contains("`listen` is taken");
        assert!(check["result"] != "fail" || is_about_the_ports, "{check}");
    }

    let status = run(command().arg("status"), "").await;
    status.failed(1, &["no proxy answers"]);
}

#[tokio::test]
async fn a_proxy_at_the_second_address_is_found_and_used() {
    let (rig, silent) = (Rig::start(&[]).await, SilentPort::new());
    let listen = format!("{},{}", silent.address, rig.address);
    let exec = || rig.nadeo.command(&[("listen", &listen)]);
    run(exec().arg("status"), "").await.assert_ok();

    let tool = Tool::start(exec()).await;
    let call = tool.call("meet.trackmania.nadeo.club", MEET);
    let reply = tokio::time::timeout(secs(60), call).await;
    reply.expect("it waits for the first address").assert_ok();
    assert_eq!(rig.status().await["counters"]["asked"], 1);
}
