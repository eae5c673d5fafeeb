//! `NO_PROXY`, in the forms that Go and curl take. hyper's matcher knows no port, `*.name` or
//! brackets, so it is given the list without them.

use http::Uri;
use hyper_util::client::proxy::matcher::Matcher;

pub(super) fn exempts(list: &str, to: &Uri) -> bool {
    let is_plain = to.scheme_str() == Some("http");
    let port = to.port_u16().unwrap_or(if is_plain { 80 } else { 443 });
    let entries = list.split(|c: char| c == ',' || c.is_whitespace());
    let hosts: Vec<_> = entries.filter_map(|entry| hosts_at(entry, port)).collect();
    let matcher = Matcher::builder().all("proxy").no(hosts.join(",")).build();
    let host = to.host().unwrap_or_default().trim_end_matches('.');
    let plain = Uri::try_from(format!("http://{host}"));
    plain.is_ok_and(|to| matcher.intercept(&to).is_none())
}

/// `None` if the entry is for another port.
fn hosts_at(entry: &str, port: u16) -> Option<&str> {
    // The last group of a bare IPv6 address is no port.
    let with_port = entry
        .rsplit_once(':')
        .filter(|(host, _)| host.ends_with(']') || !host.contains(':'));
    match with_port.map_or(entry, |(host, _)| host) {
        _ if with_port.is_some_and(|(_, own)| own.parse() != Ok(port)) => None,
        "*" => Some("*,0.0.0.0/0,::/0"),
        host => Some(host.trim_matches(['[', ']', '*', '.'])),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_exempts_its_hosts_and_no_others() {
        for (list, exempt, other) in [
            ("*.corp.test", "https://a.b.corp.test", "https://acorp.test"),
            (".corp.test", "https://corp.test", "https://corp.test.org"),
            ("Corp.Test.", "https://A.corp.test.", "https://test"),
            ("a.test b.test,,", "https://b.test", "https://c.test"),
            ("corp.test:443", "https://corp.test", "http://corp.test"),
            (
                "*.corp.test:81",
                "http://a.corp.test:81",
                "http://a.corp.test",
            ),
            ("10.0.0.1:80", "http://10.0.0.1", "http://10.0.0.1:81"),
            ("10.1.0.0/16,0.1", "http://10.1.2.3", "http://10.2.0.1"),
            ("::1", "http://[::1]:8", "http://[::2]"),
            ("[::1]:8", "http://[::1]:8", "http://[::1]"),
            ("fd00::/8", "http://[fd00::1]", "http://[fe00::1]"),
        ] {
            let exempts = |url: &str| exempts(list, &url.parse().unwrap());
            assert!(exempts(exempt) && !exempts(other), "{list}");
        }
        assert!(exempts("*", &Uri::from_static("http://10.0.0.1")));
    }
}
