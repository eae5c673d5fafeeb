//! A proxy made of hyper's server and pool, and nothing else: the least that this stack can cost.

use http::header::{AUTHORIZATION, HOST};
use http::{HeaderValue, Request};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpListener;

/// The benchmark runs itself with this flag, a port, the upstream's port and a header.
pub(crate) const FLAG: &str = "--floor";

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn serve(port: &str, upstream: &str, header: &str) {
    let listener = TcpListener::bind(format!("127.0.0.1:{port}")).await;
    let listener = listener.unwrap();
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    let client = Client::builder(TokioExecutor::new()).build(connector);
    let header = HeaderValue::from_str(header).unwrap();
    while let Ok((stream, _)) = listener.accept().await {
        stream.set_nodelay(true).unwrap();
        let (client, header) = (client.clone(), header.clone());
        let base = format!("http://127.0.0.1:{upstream}");
        let forward = service_fn(move |mut request: Request<Incoming>| {
            let target = request.uri().path_and_query().unwrap().as_str();
            *request.uri_mut() = [&base, target].concat().try_into().unwrap();
            request.headers_mut().remove(HOST);
            request.headers_mut().insert(AUTHORIZATION, header.clone());
            client.request(request)
        });
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), forward));
    }
}
