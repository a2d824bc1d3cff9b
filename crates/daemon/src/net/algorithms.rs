//! Names for the keys and signatures that the TLS library cannot use, so that a message can say which one it met.

use der::Encode;
use der::asn1::ObjectIdentifier;

pub const USABLE_KEYS: &str = "ECDSA on P-256 or P-384, Ed25519, or RSA of 2048 to 4096 bits";

/// From RFC 5480, RFC 5639, RFC 8410, RFC 4055 and SEC 2.
const KEYS: [(&str, &str); 9] = [
    ("1.3.132.0.35", "ECDSA on P-521"),
    ("1.3.132.0.33", "ECDSA on P-224"),
    ("1.3.132.0.10", "ECDSA on secp256k1"),
    ("1.3.36.3.3.2.8.1.1.7", "ECDSA on a Brainpool curve"),
    ("1.3.36.3.3.2.8.1.1.11", "ECDSA on a Brainpool curve"),
    ("1.3.36.3.3.2.8.1.1.13", "ECDSA on a Brainpool curve"),
    ("1.3.101.113", "Ed448"),
    ("1.2.840.113549.1.1.10", "restricted to RSA-PSS"),
    ("1.2.840.113549.1.1.1", "RSA of another size"),
];

/// From RFC 3279, RFC 5758, RFC 8410 and RFC 4055.
const SIGNATURES: [(&str, &str); 7] = [
    ("1.2.840.10045.4.3.4", "ECDSA with SHA-512"),
    ("1.2.840.10045.4.3.1", "ECDSA with SHA-224"),
    ("1.2.840.10045.4.1", "ECDSA with SHA-1"),
    ("1.2.840.113549.1.1.4", "RSA with MD5"),
    ("1.2.840.113549.1.1.5", "RSA with SHA-1"),
    ("1.2.840.113549.1.1.10", "RSA-PSS with unusual parameters"),
    ("1.3.101.113", "Ed448"),
];

/// For a private key, or a public key's algorithm, that was refused. It completes "the key is".
pub fn key_kind(der: &[u8]) -> &'static str {
    name_in(der, &KEYS).unwrap_or("damaged, or of another kind or size")
}

/// For a signature's algorithm that was refused. It completes "signed by".
pub fn signature_kind(der: &[u8]) -> &'static str {
    name_in(der, &SIGNATURES).unwrap_or("an unusual algorithm")
}

/// Each format has the identifier in another place. Only a message depends on it, so a search will do.
fn name_in(der: &[u8], names: &[(&str, &'static str)]) -> Option<&'static str> {
    let occurs = |dotted: &str| {
        let mut buffer = [0; 16];
        let encoded = ObjectIdentifier::new(dotted).ok().and_then(|it| it.encode_to_slice(&mut buffer).ok());
        encoded.is_some_and(|encoded| der.windows(encoded.len()).any(|window| window == encoded))
    };
    names.iter().find(|(dotted, _)| occurs(dotted)).map(|&(_, name)| name)
}
