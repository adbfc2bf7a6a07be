from .anatomy.conductivity import Conductivity as Conductivity
from .anatomy.head import Head as Head
from .anatomy.leadfield import LeadField as LeadField
from .anatomy.metrics import mag as mag
from .anatomy.metrics import rdm as rdm
from .anatomy.sensors import Coils as Coils
from .anatomy.sensors import Electrodes as Electrodes
from .anatomy.sources import Dipoles as Dipoles
from .anatomy.sources import source_grid as source_grid
from .caps.standard import standard_cap as standard_cap
from .errors import ConvergenceError as ConvergenceError
from .errors import InputError as InputError
from .fem.field import Field as Field
from .fem.model import Model as Model
from .inverse.fit import fit_dipoles as fit_dipoles
from .io.atlas import fetch_atlas as fetch_atlas
from .io.electrodes import read_electrodes as read_electrodes
from .io.heads import head_from_mri as head_from_mri
from .io.heads import head_from_surfaces as head_from_surfaces
from .io.heads import read_head as read_head
from .io.leadfields import read_leadfield as read_leadfield
from .meshing.fontanelles import add_fontanelles as add_fontanelles
from .meshing.newborn import newborn_head as newborn_head
from .meshing.spheres import sphere_head as sphere_head
from .sensitivity.sweeps import sweep as sweep

__version__: str
