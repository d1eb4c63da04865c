//! A_22809: what travels between machines, and who can reach the way out.

use super::{Check, Doctor};
use crate::http::client::BaseUrl;
use crate::http::client::dial::literal;

pub fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let flags = doctor.flags;
    let named = [
        ("homeserver", Some(&flags.homeserver)),
        ("registration-url", flags.source.registration_url.as_ref()),
        ("vzd-url", flags.source.vzd.vzd_url.as_ref()),
    ];
    let named = named.into_iter().chain(flags.rules.push_gateway.iter().map(|url| ("push-gateway", Some(url))));
    let plain = named.filter_map(|(flag, url)| {
        url.filter(|url| is_plain_and_remote(url))
            .map(|url| format!("--{flag} {url} is plain HTTP to another machine; use https (A_22809)"))
    });
    let forward = flags.forward.forward_listen;
    let open = (!forward.ip().to_canonical().is_loopback()).then(|| {
        format!(
            "whoever reaches --forward-listen {forward} speaks as the homeserver; use loopback or a firewall (A_22809)"
        )
    });
    plain.chain(open).map(|text| Check::warning("network", text)).collect()
}

fn is_plain_and_remote(url: &BaseUrl) -> bool {
    let target = url.target();
    let is_here =
        target.host == "localhost" || literal(&target.host).is_some_and(|address| address.to_canonical().is_loopback());
    target.tls_name.is_none() && url.socket().is_none() && !is_here
}
