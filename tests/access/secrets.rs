//! No password, key or token in anything that the proxy says.

use base64::prelude::*;

use crate::support::*;

#[tokio::test]
async fn no_secret_is_in_a_trace_log_or_an_answer_even_when_nadeo_echoes_it() {
    const KEY: &str = "the-client-key-0451";
    let identity = Identity::new();
    for format in ["text", "json"] {
        let nadeo = Nadeo::with(Options::default(), Some(&identity)).await;
        nadeo.write("ca.pem", &identity.ca_pem);
        nadeo.write("password", "a-wrong-password");
        nadeo.script(|seen| {
            let echo = serde_json::json!({ "message": format!("{:?} {:?}", seen.headers.get("authorization").map(|value| value.to_str()), seen.body) });
            Some(Fault::Answer(answer(if seen.api == "core" { 401 } else { 500 }, &[], echo.to_string())))
        });
        let settings = [
            ("log", "trace"),
            ("log_format", format),
            ("client_key", KEY),
            ("upstream_ca", "ca.pem"),
            ("password", ""),
            ("password_file", "password"),
        ];
        let proxy = Process::start(&mut nadeo.command(&settings)).await;
        let mut said = String::new();
        let mut ask_all = async || {
            for path in [
                CORE,
                LIVE,
                &name_of(1),
                "/_proxy/ready",
                "/_proxy/status",
                "/_proxy/metrics",
                &format!("/zones/?key={KEY}"),
            ] {
                said += &format!(
                    "{:?}",
                    proxy
                        .send(path, &[("authorization", &format!("Bearer {KEY}"))], "")
                        .await
                );
            }
        };
        ask_all().await;
        nadeo.script(|_| None);
        nadeo.write("password", sim::PASSWORD);
        until("it has logged in", async || {
            proxy.get("/_proxy/ready").await.status == 200
        })
        .await;
        nadeo.revoke_all();
        ask_all().await;
        proxy.get("/the/last/request").await;
        proxy.logs("/the/last/request").await;
        said += &proxy.log();
        said += run(
            nadeo
                .command(&[
                    ("client_key", KEY),
                    ("redis_url", "redis://:redis-password@localhost"),
                ])
                .arg("check"),
            "",
        )
        .await
        .assert_ok();
        assert!(said.contains("refused") && said.contains("logged in"));

        let headers: Vec<_> = nadeo
            .seen()
            .into_iter()
            .filter_map(|seen| seen.headers.get("authorization").cloned())
            .collect();
        let sent = headers.iter().map(|value| {
            value
                .to_str()
                .unwrap()
                .trim_end_matches('=')
                .rsplit([' ', '.'])
                .next()
                .unwrap()
        });
        for secret in sent.chain([
            KEY,
            sim::PASSWORD,
            sim::CLIENT_SECRET,
            "a-wrong-password",
            "redis-password",
        ]) {
            assert!(
                !said.contains(secret) && !said.contains(&BASE64_STANDARD_NO_PAD.encode(secret)),
                "{secret} got out"
            );
        }
        assert!(!said.contains("eyJ"));
    }
}

#[tokio::test]
async fn a_token_that_nadeo_echoes_to_a_data_request_is_masked() {
    let rig = Rig::start(&[("cache_size", "0")]).await;
    for (code, padding) in [(400, 0), (404, 100_000), (500, 3 << 20), (302, 0), (200, 0)] {
        rig.nadeo.script(move |seen| {
            let header = seen.headers["authorization"].to_str().unwrap();
            let body = format!("{}bad header: {header}", " ".repeat(padding));
            Some(Fault::Answer(answer(code, &[("x-echo", header)], body)))
        });
        for line in [LIVE, &map(1), &name_of(1), "POST /maps/favorites"] {
            let reply = rig.send(line, &[("accept-encoding", "gzip")], "").await;
            let call = rig.nadeo.calls().pop().unwrap();
            let signature = call.headers["authorization"]
                .to_str()
                .unwrap()
                .rsplit('.')
                .next()
                .unwrap();
            assert_eq!(
                (reply.status, &call.headers["accept-encoding"]),
                (code, &"identity".try_into().unwrap())
            );
            assert!(
                !format!("{reply:?}").contains(signature),
                "{line} with {code}"
            );
            assert!(padding > 1 << 20 || reply.text().contains("bad header: "));
        }
    }
}
