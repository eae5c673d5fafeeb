//! The load: the same light client for every contender.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

const CONNECTIONS: usize = 64;

pub(crate) struct Connection(BufReader<TcpStream>);

impl Connection {
    pub(crate) fn open(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }

    pub(crate) fn get(&mut self, path: &str) -> Vec<u8> {
        let mut body = Vec::new();
        self.ask(path);
        self.receive(&mut body);
        body
    }

    pub(crate) fn ask(&mut self, path: &str) {
        let request = format!(
            "GET {path} HTTP/1.1\r\nHost: localhost\r\nUser-Agent: bench\r\nAccept: */*\r\n\r\n"
        );
        self.0.get_mut().write_all(request.as_bytes()).unwrap();
    }

    /// Anything but a whole 200 ends the benchmark.
    pub(crate) fn receive(&mut self, body: &mut impl Write) -> u64 {
        let (mut line, mut length) = (String::new(), None);
        self.0.read_line(&mut line).unwrap();
        assert!(line.starts_with("HTTP/1.1 200"), "{line}");
        while line != "\r\n" {
            line.clear();
            assert!(self.0.read_line(&mut line).unwrap() > 0);
            let value = line
                .split_once(": ")
                .filter(|(name, _)| name.eq_ignore_ascii_case("content-length"));
            length = length.or(value.map(|(_, value)| value.trim().parse().unwrap()));
        }
        let length = length.expect("a sized answer");
        assert_eq!(
            std::io::copy(&mut (&mut self.0).take(length), body).unwrap(),
            length
        );
        length
    }
}

/// Makes `count` requests, with one in flight on each of 64 connections.
pub(crate) fn load(port: u16, count: usize, path: impl Fn(usize) -> String) {
    let mut connections: Vec<Connection> =
        (0..CONNECTIONS).map(|_| Connection::open(port)).collect();
    for n in 0..count + CONNECTIONS {
        let connection = &mut connections[n % CONNECTIONS];
        if n >= CONNECTIONS {
            connection.receive(&mut std::io::sink());
        }
        if n < count {
            connection.ask(&path(n));
        }
    }
}

/// A second of wrk on 64 connections. Gives the number of requests, all of which got a 2xx.
pub(crate) fn wrk(port: u16, path: &str) -> f64 {
    let mut script = tempfile::NamedTempFile::new().unwrap();
    let headers = "{ Host = 'localhost', ['User-Agent'] = 'bench', Accept = '*/*' }";
    write!(
        script,
        "n = 0 function request() n = n + 1 return wrk.format('GET', {path}, {headers}) end"
    )
    .unwrap();
    let output = std::process::Command::new("wrk")
        .args(["-t1", &format!("-c{CONNECTIONS}"), "-d1s", "-s"])
        .arg(script.path())
        .arg(format!("http://127.0.0.1:{port}"))
        .output()
        .expect("the benchmark needs wrk");
    let report = String::from_utf8(output.stdout).unwrap();
    assert!(!report.contains("Non-2xx"), "{report}");
    let (before, _) = report.split_once(" requests in").unwrap();
    before.split_whitespace().last().unwrap().parse().unwrap()
}
