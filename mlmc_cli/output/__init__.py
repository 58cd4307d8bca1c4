"""Tables, records, figures and reports. Nothing here simulates."""
