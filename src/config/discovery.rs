//! What clients learn about the service before they log in.

use url::Url;

use super::values;
use crate::matrix::version::MatrixVersion;

#[derive(clap::Args)]
#[command(next_help_heading = "Discovery")]
pub struct DiscoveryFlags {
    /// /versions names no newer version of Matrix, such as v1.3 [default: v1.11 under pro and epa, else no limit]
    #[arg(long, value_name = "VERSION")]
    pub max_matrix_version: Option<MatrixVersion>,

    /// An address in /.well-known/matrix/support, until an Org-Admin stores that document. Repeats
    #[arg(long, value_name = "EMAIL", value_parser = values::email)]
    pub support_contact: Vec<String>,

    /// The help page in that document
    #[arg(long, value_name = "URL", value_parser = values::url)]
    pub support_page: Option<Url>,
}
