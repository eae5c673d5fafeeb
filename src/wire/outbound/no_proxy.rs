//! `NO_PROXY`, in the forms that Go and curl take. hyper's own reader knows no `*.name` and no port.

use std::net::IpAddr;

use http::Uri;
use ipnet::IpNet;

pub(super) struct NoProxy(Vec<Entry>);

struct Entry {
    hosts: Hosts,
    port: Option<u16>,
}

enum Hosts {
    All,
    Network(IpNet),
    /// With its subdomains. As in curl, a dot before it makes no difference.
    Domain(String),
}

impl NoProxy {
    pub(super) fn parse(list: &str) -> Self {
        let entries = list.split(|c: char| c == ',' || c.is_whitespace());
        let entries = entries.filter(|entry| !entry.is_empty());
        Self(entries.map(Entry::parse).collect())
    }

    pub(super) fn exempts(&self, to: &Uri) -> bool {
        let host = plain(to.host().unwrap_or_default());
        let usual_port = if to.scheme_str() == Some("http") {
            80
        } else {
            443
        };
        let port = to.port_u16().unwrap_or(usual_port);
        let mut entries = self.0.iter();
        entries.any(|entry| entry.port.is_none_or(|own| own == port) && entry.hosts.contains(&host))
    }
}

impl Entry {
    fn parse(text: &str) -> Self {
        // The last group of a bare IPv6 address is no port.
        let with_port = text
            .rsplit_once(':')
            .filter(|(host, _)| host.ends_with(']') || !host.contains(':'))
            .and_then(|(host, port)| Some((host, Some(port.parse().ok()?))));
        let (host, port) = with_port.unwrap_or((text, None));
        let host = plain(host);
        let address = host.parse::<IpAddr>().map(IpNet::from);
        let hosts = match address.or_else(|_| host.parse()) {
            Ok(network) => Hosts::Network(network),
            Err(_) if host == "*" => Hosts::All,
            Err(_) => Hosts::Domain(host.trim_start_matches(['*', '.']).to_owned()),
        };
        Self { hosts, port }
    }
}

impl Hosts {
    fn contains(&self, host: &str) -> bool {
        match (self, host.parse::<IpAddr>()) {
            (Self::All, _) => true,
            (Self::Network(network), Ok(address)) => network.contains(&address),
            (Self::Domain(domain), Err(_)) => host
                .strip_suffix(domain)
                .is_some_and(|rest| rest.is_empty() || rest.ends_with('.')),
            _ => false,
        }
    }
}

fn plain(host: &str) -> String {
    let host = host.trim_matches(['[', ']']).trim_end_matches('.');
    host.to_ascii_lowercase()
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
            let exempts = |url: &str| NoProxy::parse(list).exempts(&url.parse().unwrap());
            assert!(exempts(exempt) && !exempts(other), "{list}");
        }
        assert!(NoProxy::parse("*").exempts(&Uri::from_static("http://10.0.0.1")));
    }
}
