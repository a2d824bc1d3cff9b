//! NTS at both ends: the key exchange's records, cookies, and the fields of requests and replies.

use rand_chacha::rand_core::SeedableRng;
use skytick_ntp::Random;
use skytick_ntp::client::Protection;
use skytick_ntp::nts::exchange::{self, Grant};
use skytick_ntp::nts::{COOKIE_SUPPLY, CookieKeys, SessionKeys, protect};
use skytick_ntp::server::Policy;

use super::ntp::Server;
use super::rig::UTC;
use super::steps::{step, steps};

const RECORDS: u8 = 0;
const REQUEST: u8 = 1;
const REPLY: u8 = 2;
/// What the next seal encrypts.
const SECRET: u8 = 3;
const KINDS: u8 = 4;
/// The packet is given a true authenticator.
const SEALED: u8 = 4;

const SESSION: SessionKeys = SessionKeys { client_to_server: [1; 32], server_to_client: [2; 32] };

/// A server, and a client that has two of its cookies. Each time they are the same.
fn pair() -> (Server, Grant, Random) {
    let mut random = Random::seed_from_u64(1);
    let cookie_keys = CookieKeys::new(UTC, &mut random);
    let cookies = cookie_keys.seal(&SESSION, &mut random).take(2).map(Vec::from).collect();
    let server = Server::new(Policy { cookie_keys: Some(cookie_keys), ..Policy::default() });
    (server, Grant { cookies, host: Some("time.example".into()), port: Some(123) }, random)
}

fn client(grant: Grant) -> Protection {
    Protection::Nts { keys: SESSION, cookies: grant.cookies.into() }
}

pub(super) fn run(input: &[u8]) -> bool {
    let (mut server, grant, mut random) = pair();
    let mut client = client(grant);
    let mut asked = client.request(6, &mut random);
    let mut secret = &[][..];
    let mut is_accepted = false;
    for (kind, body) in steps(input) {
        let mut packet = body.to_vec();
        if kind & SEALED != 0 {
            let key =
                if kind % KINDS == REQUEST { SESSION.client_to_server } else { SESSION.server_to_client };
            protect::seal(&mut packet, &key, secret, &mut random);
        }
        match kind % KINDS {
            RECORDS => {
                if exchange::check_request(body).is_ok() {
                    assert!(exchange::is_complete(body));
                }
                if let Ok(grant) = Grant::parse(body) {
                    assert_eq!(Grant::parse(&grant.to_bytes()).as_ref(), Ok(&grant));
                    client = self::client(grant);
                    asked = client.request(6, &mut random);
                }
            }
            REQUEST => is_accepted |= server.answer(&packet).is_some_and(|reply| reply.len() > 200),
            REPLY => is_accepted |= asked.as_ref().is_some_and(|it| client.accept(&it.0, &packet).is_ok()),
            _ => secret = body,
        }
    }
    assert!(matches!(&client, Protection::Nts { cookies, .. } if cookies.len() <= COOKIE_SUPPLY));
    client.request(6, &mut random).into_iter().for_each(|(_, request)| drop(server.answer(&request)));
    is_accepted
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    const HEADER_AND_UNIQUE_ID: usize = 84;
    let (mut server, grant, mut random) = pair();
    let records = [step(RECORDS, &exchange::request()), step(RECORDS, &grant.to_bytes())].concat();
    let (_, request) = client(grant).request(6, &mut random).unzip();
    let request = request.unwrap_or_default();
    let reply = server.answer(&request).unwrap_or_default();
    let open_request = &request[..request.len() - protect::AUTHENTICATOR_LEN];
    let secret = step(SECRET, &open_request[HEADER_AND_UNIQUE_ID..]);
    vec![
        [records, step(REQUEST, &request)].concat(),
        step(REPLY, &reply),
        [secret.clone(), step(REQUEST + SEALED, open_request)].concat(),
        [secret, step(REPLY + SEALED, &reply[..HEADER_AND_UNIQUE_ID])].concat(),
    ]
}
