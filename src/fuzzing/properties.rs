//! The same checks on generated input that is close to valid. Seeded, so a failure repeats.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

pub fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(8448),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn joined(pieces: impl Strategy<Value = impl ToString>, separator: &'static str) -> impl Strategy<Value = String> {
    prop::collection::vec(pieces, 0..5)
        .prop_map(move |pieces| pieces.iter().map(ToString::to_string).collect::<Vec<_>>().join(separator))
}

fn member() -> impl Strategy<Value = String> {
    let keys =
        select(&["type", "Type", "content", "membership", "state_key", "state_ke\\u0079", "user_id", "invite"][..]);
    let values = select(
        &[r#""m.room.member""#, r#""invite""#, r#""@a:own""#, r#"["@b:x"]"#, "null", r#"{"membership":"invite"}"#][..],
    );
    (keys, values).prop_map(|(key, value)| format!(r#""{key}":{value},"#))
}

fn event() -> impl Strategy<Value = String> {
    let invite = r#""type":"m.room.member","sender":"@s:x","state_key":"@c:own","content":{"membership":"invite"},"#;
    (joined(member(), ""), select(vec![invite, ""]), prop::option::of(member()))
        .prop_map(|(before, invite, after)| format!(r#"{{{before}{invite}{}"n":1}}"#, after.unwrap_or_default()))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn paths(
        route in select(&["rooms/!r/invite", "rooms/sync/state", "rooms/%2F/state/m.room.member", "createRoom", "send", "invite", "rooms"][..]),
        tail in joined(select(&["", "sync", "invite", "state", "%69nvite", "@a:b", "..", "a.b", "version", "%", "ä"][..]), "/"),
    ) {
        super::path(format!("{route}/{tail}").as_bytes());
    }

    #[test]
    fn x_matrix_headers(extra in joined("(origin|Origin|destination|x) ?= ?\"?(a|b:1|a,origin=b)\"?", ",")) {
        super::x_matrix(format!("key=k,sig=s,{extra}").as_bytes());
    }

    #[test]
    fn inspected_json(top in prop::option::of(member()), list in "pdus|initial_state", events in prop::collection::vec(event(), 0..3)) {
        super::json(format!(r#"{{{}"{list}":[{}]}}"#, top.unwrap_or_default(), events.join(",")).as_bytes());
    }

    #[test]
    fn http1_responses(
        interim in "(HTTP/1.1 10[013] x\r\n\r\n)?",
        line in "HTTP/1.[011] (200|200|204|304|404)( OK)?\r?\n",
        fields in joined("(Content-Length: ?[013+]|Transfer-Encoding: (chunked|chunked|gzip)|Connection: (close|x|content-length)|X: [a ]{0,2})\r?\n", ""),
        body in joined("[01a]|\r?\n|1[ ;]?x?\r\na\r\n|0\r\n(T: v\r\n)?\r\n", ""),
    ) {
        super::http1(format!("{interim}{line}{fields}\r\n{body}").as_bytes());
    }

    /// Or the check above would hold for a client that refuses everything.
    #[test]
    fn well_formed_http1_responses_are_taken(body in "[a-z\r\n0]{1,40}", framing in 0..3_usize, piece in 1..50_usize) {
        let rest = [
            format!("Content-Length: {}\r\n\r\n{body}", body.len()),
            format!("Transfer-Encoding: chunked\r\n\r\n{:x}\r\n{body}\r\n0\r\n\r\n", body.len()),
            format!("\r\n{body}"),
        ];
        let wire = format!("HTTP/1.1 200 OK\r\n{}", rest[framing]);
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        assert_eq!(runtime.block_on(super::http1::ours("GET", wire.as_bytes(), piece)).unwrap().2, body);
        super::http1(wire.as_bytes());
    }
}
