//! Rules about host names and addresses, as pure functions.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// Docker's and Podman's names for the host are under a domain that nobody can register.
const LOCAL_NAMES: [&str; 3] = [
    "localhost",
    "host.docker.internal",
    "host.containers.internal",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Match {
    Wildcard,
    Exact,
}

/// The best match among patterns such as `name`, `*.name` or `*`, each with an optional `:port`.
pub(crate) fn find(patterns: &[String], host: &str, port: Option<u16>) -> Option<Match> {
    let host = host.trim_end_matches('.').to_ascii_lowercase();
    let matches = |pattern: &String| {
        let with_port = pattern
            .rsplit_once(':')
            .and_then(|(name, port)| Some((name, Some(port.parse().ok()?))));
        let (name, wanted) = with_port.unwrap_or((pattern, None));
        match name.strip_prefix('*') {
            _ if wanted.is_some() && port.is_some() && wanted != port => None,
            // Whole families of hosts are opened for the web's ports alone.
            Some(_) if wanted.is_none() && port.is_some_and(|port| ![80, 443].contains(&port)) => {
                None
            }
            Some(suffix) => host.ends_with(suffix).then_some(Match::Wildcard),
            None => (host == name).then_some(Match::Exact),
        }
    };
    patterns.iter().filter_map(matches).max()
}

/// Whether a web page could not have had this name resolve to the proxy.
pub(crate) fn is_local_name(host: &str) -> bool {
    !host.contains('.')
        || LOCAL_NAMES
            .iter()
            .any(|name| host.trim_end_matches('.').eq_ignore_ascii_case(name))
        || unbracketed(host).parse::<IpAddr>().is_ok()
}

pub(crate) fn unbracketed(host: &str) -> &str {
    host.trim_start_matches('[').trim_end_matches(']')
}

/// Whether an address lies on the public internet.
pub(crate) fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => is_public_v4(v4),
        IpAddr::V6(v6) => is_public_v6(v6),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    // "This network", carrier-grade NAT, protocol assignments, benchmarking, multicast and above.
    let special = matches!(
        address.octets(),
        [0 | 224.., ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [198, 18 | 19, ..]
    );
    !(special || address.is_loopback() || address.is_private() || address.is_link_local())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let inner = |high: u16, low: u16| is_public_v4((u32::from(high) << 16 | u32::from(low)).into());
    match address.segments() {
        // NAT64 and 6to4 lead to the IPv4 address inside them. Teredo hides it.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => inner(high, low),
        [0x2001, 0, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_private_and_link_local_addresses_are_not_public_in_any_form() {
        let inside = "127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.0.7 100.64.0.1 224.0.0.1 255.255.255.255 \
                      :: ::1 fe80::1 fd00::1 ff02::1 ::ffff:127.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:c0a8:101::";
        for (addresses, public) in [
            (inside, false),
            ("203.0.114.1 172.32.0.1 2a00::1 64:ff9b::cb00:7201", true),
        ] {
            for address in addresses.split_whitespace() {
                assert_eq!(is_public(address.parse().unwrap()), public, "{address}");
            }
        }
    }

    #[test]
    fn a_wildcard_matches_whole_labels_on_web_ports() {
        let patterns = ["*.cdn.ubi.com", "files.example:8443", "[::1]"].map(String::from);
        for (host, port, expected) in [
            ("Maps.CDN.ubi.com.", 443, Some(Match::Wildcard)),
            ("maps.cdn.ubi.com", 22, None),
            ("evilcdn.ubi.com", 443, None),
            ("maps.cdn.ubi.com.evil.example", 443, None),
            ("files.example", 8443, Some(Match::Exact)),
            ("files.example", 443, None),
            ("[::1]", 9000, Some(Match::Exact)),
        ] {
            assert_eq!(find(&patterns, host, Some(port)), expected, "{host}:{port}");
        }
    }
}
